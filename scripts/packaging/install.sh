#!/bin/sh
# Installs this unpacked tarball into the PostgreSQL of PG_CONFIG, or of the pg_config on PATH.
# The hll command goes into BINDIR, by default /usr/local/bin.
set -eu

here=$(dirname "$0")
pg_config=${PG_CONFIG:-pg_config}
bindir=${BINDIR:-/usr/local/bin}
found=$("$pg_config" --version)
case $found in
"PostgreSQL @MAJOR@"*) ;;
*) echo "error: this is built for PostgreSQL @MAJOR@, but $pg_config is $found; set PG_CONFIG" >&2 && exit 1 ;;
esac

libraries=$("$pg_config" --pkglibdir)
install -v -m 755 -t "$libraries" "$here"/lib/*
install -v -m 644 -t "$("$pg_config" --sharedir)/extension" "$here"/extension/*
install -v -m 755 -D -t "$bindir" "$here/bin/hll"
if [ -e "$here/lib/hll-gpu" ]; then ln -vsf "$libraries/hll-gpu" "$bindir/hll-gpu"; fi
