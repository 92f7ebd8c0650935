# Each target is one script. They take PG_CONFIG, the pg_config of a PostgreSQL from 13 to 18.

TARGETS = demo test all install uninstall bench study test-arm test-cluster test-packages fuzz valgrind package lint

.PHONY: help $(TARGETS)

help:
	@echo 'make demo          roll up a click log in a throw-away server'
	@echo 'make test          run the tests, in a throw-away server'
	@echo 'make all           build for your PostgreSQL, without installing'
	@echo 'make install       install into your PostgreSQL'
	@echo 'make uninstall     remove what that installed'
	@echo 'make package       build the packages in dist/; ARGS="rpm wheel" picks some'
	@echo 'make bench         time the workloads; ARGS="W1 W5" picks some'
	@echo 'make study         rerun the accuracy study; ARGS names text files'
	@echo 'make test-arm      cross-build for aarch64, and run a share of the tests under qemu'
	@echo 'make test-cluster  run the Spark and sharding examples'
	@echo 'make test-packages install the packages on this machine, upgrade, and remove them'
	@echo 'make fuzz          fuzz each parser for five minutes'
	@echo 'make valgrind      run the tests of the batched scan under valgrind'
	@echo 'make lint          check formatting, lints and types'

$(TARGETS):
	@scripts/$@ $(ARGS)
