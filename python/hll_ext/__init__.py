"""HyperLogLog synopses where the data lies, with the very bytes that the PostgreSQL extension makes.

    >>> monday = create_synopsis([1, 2, 3, 2])
    >>> tuesday = create_synopsis([3, 4, None])
    >>> distinct_count([monday, tuesday])
    4

Names are those of SQL, less the prefix `hll_`. A synopsis goes in as bytes or a memoryview, and comes
out as bytes. None is SQL's NULL: as a value it is skipped, and as a synopsis it is the empty set.
"""

from hll_ext._native import VERSION, Table
from hll_ext._rollups import combine, combine_by, create_synopsis, distinct_count, rollup
from hll_ext._synopses import (
    Bounds,
    Info,
    bounds,
    convert,
    estimate,
    forget_type,
    from_criteo,
    from_postgresql_hll,
    info,
    jaccard,
    overlap,
    to_criteo,
    to_postgresql_hll,
)

__version__: str = VERSION
__all__ = [
    "Bounds",
    "Info",
    "Table",
    "bounds",
    "combine",
    "combine_by",
    "convert",
    "create_synopsis",
    "distinct_count",
    "estimate",
    "forget_type",
    "from_criteo",
    "from_postgresql_hll",
    "info",
    "jaccard",
    "overlap",
    "rollup",
    "to_criteo",
    "to_postgresql_hll",
]
