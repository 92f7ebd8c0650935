"""Awkward tables for the generated queries. All have the same columns, so any expression suits any."""

COLUMNS = {
    "id": "int", "flag": "boolean", "small": "smallint", "big": "bigint", "word": "text", "ts": "timestamptz",
    "g": "int", "code": "varchar(8)", "day": "date", "padded": "char(3)", "local": "timestamp",
    "num": "numeric", "price": "numeric(8, 2)", "key": "uuid", "real": "float8", "single": "float4",
    "clock": "time", "synopsis": "bytea", "finer": "bytea", "bytes": "bytea", "tags": "int[]", "doc": "jsonb",
    "feeling": "mood", "moment": "moment", "p": "int",
}  # fmt: skip
NAMES = ", ".join(COLUMNS)
DECLARED = ", ".join(f"{name} {kind}" for name, kind in COLUMNS.items())
EVERY_COLUMN = f"{NAMES}, late, later, latest"


def rows(scale):
    """The table `plain`. Floats are quarters, so that their sums are exact in any order."""
    nulled = ", ".join(f"CASE WHEN random() > 0.15 THEN {name} END" for name in list(COLUMNS)[1:-1])
    return f"""
    CREATE TABLE plain ({DECLARED.replace("id int,", "id int, junk text,")});
    INSERT INTO plain SELECT i, repeat('j', i % 150), i % 3 = 0, (random() * 9)::int - 4,
        (random() * 1500)::bigint - 100,
        CASE WHEN i % 700 = 0 THEN (SELECT string_agg(md5(j::text), '') FROM generate_series(1, 200) j)
             WHEN i % 700 = 1 THEN repeat('z', 3000) WHEN i % 50 = 2 THEN repeat('y', 130)
             ELSE left('w' || i % 7 || 'abcdefghijklmnopqrstuvwxyz', i % 21) END,
        timestamptz '2006-10-26 UTC' + (random() * 400)::int * interval '899 s', i % 7,
        (ARRAY['FR', 'US', 'é', ''])[1 + i % 4], date '2006-10-20' + i / 30 % 45,
        (ARRAY['a', 'a ', 'b'])[1 + i % 3],
        timestamp '2006-03-30' + (random() * 400)::int * interval '901 s' + i % 2 * interval '211 days',
        CASE i % 2 WHEN 0 THEN 1.0 ELSE 1.00 END + i % 3, i % 100 / 8.0, md5((i % 40)::text)::uuid,
        CASE i % 5 WHEN 0 THEN '-0'::float8 WHEN 1 THEN 0 ELSE i % 11 / 4.0 END, i % 13 / 4.0 - 1,
        time '12:00' + i % 9 * interval '1 h',
        span(i, i + CASE WHEN i % 300 = 0 THEN 5000 WHEN i % 60 = 0 THEN 450 ELSE i % 6 - 1 END, 12),
        span(i, i + i % 3, 12 + i % 97 / 96 * 2), substr(int4send(i % 8), 1 + i % 2),
        ARRAY[i % 3, i % 2], jsonb_build_object('a', i % 9), (enum_range(NULL::mood))[1 + i % 3],
        timestamptz '2006-10-26 UTC' + i * interval '7 min', 8 + i % 7
    FROM generate_series(1, {1000 * scale}) i;
    -- The first pages have no NULL, and the later ones have them everywhere.
    INSERT INTO plain ({NAMES}) SELECT id + {1000 * scale}, {nulled}, p FROM plain WHERE id <= {400 * scale};
    INSERT INTO plain (id, ts, local, day, big, small, g, real, single, p) VALUES
        (-1, 'infinity', 'infinity', 'infinity', 9223372036854775807, 32767, 2147483647, 'inf', 'inf', 8),
        (-2, '-infinity', '-infinity', '-infinity', -9223372036854775808, -32768, -2147483648, '-inf', 0, 8),
        (-3, '1800-01-01', '0044-03-15 BC', '0001-01-01', 0, 0, 0, 'NaN', 'NaN', 8),
        (-4, '2011-12-30 10:00 UTC', '2011-12-30 10:00', '2011-12-30', 1, 1, 1, 1, 1, 9),
        -- Cut to 32 or 16 bits, these would equal small numbers.
        (-5, '9999-06-01', '200000-01-01', '200000-01-01', 4294967298, 2, 65538, 2, 2, 10);
    ALTER TABLE plain DROP junk"""


def copies(scale):
    backwards = ", ".join(reversed(COLUMNS))
    fillers = ", ".join(f"filler{i} {['int', 'text', 'smallint', 'bigint'][i % 4]}" for i in range(70))
    first, second, third = (bound * scale for bound in (400, 1100, 9000))
    return f"""
    CREATE TABLE parted (LIKE plain) PARTITION BY RANGE (id);
    CREATE TABLE parted_1 PARTITION OF parted FOR VALUES FROM (MINVALUE) TO ({first});
    CREATE TABLE parted_2 AS SELECT {backwards}, 0 extra FROM plain WITH NO DATA;
    ALTER TABLE parted_2 DROP extra;
    ALTER TABLE parted ATTACH PARTITION parted_2 FOR VALUES FROM ({first}) TO ({second});
    CREATE TABLE parted_3 PARTITION OF parted FOR VALUES FROM ({second}) TO ({third}) PARTITION BY HASH (g);
    CREATE TABLE parted_30 PARTITION OF parted_3 FOR VALUES WITH (MODULUS 2, REMAINDER 0);
    CREATE TABLE parted_31 PARTITION OF parted_3 FOR VALUES WITH (MODULUS 2, REMAINDER 1);
    CREATE TABLE parted_empty PARTITION OF parted DEFAULT;
    INSERT INTO parted TABLE plain;
    CREATE INDEX ON parted_2 (id);

    CREATE TABLE parent (LIKE plain);
    CREATE TABLE child (extra int, LIKE plain);
    ALTER TABLE child INHERIT parent;
    INSERT INTO parent SELECT * FROM plain WHERE id % 4 = 0;
    INSERT INTO child ({NAMES}) SELECT * FROM plain WHERE id % 4 = 1;

    CREATE TABLE wide ({fillers}, LIKE plain);
    INSERT INTO wide (filler0, filler1, filler6, filler65, {NAMES})
    SELECT id, code, small, left(word, 9), * FROM plain WHERE id % 2 <> 0;

    -- The room on its pages makes later updates HOT.
    CREATE TABLE indexed (LIKE plain) WITH (fillfactor = 80);
    INSERT INTO indexed TABLE plain;
    CREATE UNIQUE INDEX ON indexed (id);
    CREATE INDEX ON indexed (ts);
    CREATE INDEX ON indexed (g, big);
    CREATE INDEX ON indexed USING hash (code);
    -- Every page that this one gives is lossy.
    CREATE INDEX ON indexed USING brin (day) WITH (pages_per_range = 2);

    CREATE TABLE few AS SELECT * FROM plain WHERE id IN (-2, -5, 1, 2, 5, 8, 10, 27);
    INSERT INTO few (id, p) VALUES (0, 8);
    CREATE TABLE sample AS SELECT * FROM plain WHERE id < 6 OR id % 9 = 0 AND id <= {1400 * scale};
    ALTER TABLE sample ADD PRIMARY KEY (id);
    CREATE TABLE nothing (LIKE plain)"""


def history(table, scale):
    """Leaves dead rows, empty pages, and rows that are older than some columns."""
    return f"""
    ALTER TABLE {table} ADD late int DEFAULT -42, ADD later text DEFAULT 'old', ADD latest int;
    UPDATE {table} SET late = nullif(id % 3, 0), later = 'new', latest = id % 2 WHERE id % 13 IN (0, 5);
    DELETE FROM {table} WHERE id % 11 = 0 AND id > 0 OR id BETWEEN {720 * scale} AND {800 * scale}"""


def views():
    computed = EVERY_COLUMN.replace(" g,", " coalesce(g, 5) g,").replace(" late,", " 7 late,")
    return f"""
    -- On the nullable side of a join, a computed column is NULL where no row matches.
    CREATE VIEW computed AS SELECT {computed} FROM few;
    CREATE VIEW guarded WITH (security_barrier) AS SELECT * FROM few WHERE id <> 2;
    CREATE VIEW firsts AS SELECT DISTINCT ON (g) * FROM few ORDER BY g, id;
    CREATE VIEW altered AS SELECT {computed} FROM sample;
    CREATE FUNCTION sampled() RETURNS SETOF sample LANGUAGE plpgsql STABLE PARALLEL SAFE
        AS 'BEGIN RETURN QUERY TABLE sample; END'"""


def create_tables(db, scale=1):
    """At scale 1 the large ones have about 1,200 rows."""
    tables = ["plain", "parted", "parent", "wide", "indexed", "few", "sample", "nothing"]
    for statements in [
        """CREATE TYPE mood AS ENUM ('sad', 'ok', 'glad');
           CREATE DOMAIN moment AS timestamptz;
           CREATE FUNCTION steady(anyelement) RETURNS anyelement LANGUAGE plpgsql STABLE PARALLEL SAFE
               AS 'BEGIN RETURN $1; END';
           CREATE FUNCTION span(a int, b int, p int) RETURNS bytea LANGUAGE sql
               AS 'SELECT hll_create_synopsis(v, p) FROM generate_series(a, b) v';
           SELECT setseed(0.25)""",
        rows(scale),
        copies(scale),
        *(history(table, scale) for table in tables),
        views(),
        f"ANALYZE {', '.join(tables)}",
    ]:
        db.execute(statements)
