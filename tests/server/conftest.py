import pytest
from rollup_helpers import add_clicks, make_clicks


@pytest.fixture
def partitioned_clicks(db):
    """Gives `db` partitions of clicks, both recent and three weeks old."""
    make_clicks(db, partitioned=True)
    add_clicks(db)


@pytest.fixture
def other(server, db):
    """A second connection to `db`, which starts no worker for a rollup."""
    with server.connect(db.info.dbname) as other:
        other.execute("SET hll_ext.auto_refresh = off")
        yield other
