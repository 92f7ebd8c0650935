import pytest
from machine import FIRST_RELEASE, LAST_RELEASE, PACKAGE, SHARE, Cluster, installed_files
from private_server import output_of


@pytest.fixture(params=[FIRST_RELEASE, LAST_RELEASE], ids=lambda release: release.version)
def release(request, cluster):
    yield request.param
    # A package replaces all else that `make install` copied.
    (SHARE / f"extension/hll_ext--{request.param.version}.sql").unlink(missing_ok=True)


@pytest.fixture
def cluster():
    """A new cluster on a machine without hll_ext. The machine is left without it too."""
    if found := installed_files():
        pytest.exit(f"these tests would replace and then remove your own {found[0]}", returncode=1)
    try:
        with Cluster.running() as running:
            yield running
    finally:
        output_of("dpkg", "--purge", PACKAGE)
        # These are of a test that failed before any package took them over.
        left = installed_files()
        for path in left:
            path.unlink()
    assert left == []
