-- Rollups of each kind, with frozen history and pending changes, for dumps and upgrades to carry.
-- Beside each is a view NAME_expected, of the same query over all the rows that it should remember.
-- The rows of 1900 are frozen and those of 2020 are live, whenever this runs.

SET hll_ext.auto_refresh = off;
SET TimeZone = 'UTC';

CREATE TABLE visits (ts timestamptz, country text, user_id bigint, cost numeric, paid boolean)
    PARTITION BY RANGE (ts);
CREATE TABLE expired_visits PARTITION OF visits FOR VALUES FROM (MINVALUE) TO ('1900-01-03');
CREATE TABLE detached_visits PARTITION OF visits FOR VALUES FROM ('1900-01-03') TO ('1901-01-01');
CREATE TABLE live_visits PARTITION OF visits DEFAULT;
CREATE TABLE batches (source integer, users bytea);

CREATE VIEW arrivals AS
    SELECT start + i % 4 * interval '1 day' AS ts, (ARRAY['FR', 'côte', NULL])[1 + i % 3] AS country,
           i::bigint AS user_id, i % 7 * 0.25 AS cost, i % 5 = 0 AS paid
    FROM unnest('{1900-01-01, 2020-01-01}'::timestamptz[]) start, generate_series(1, 60) i;
INSERT INTO visits SELECT * FROM arrivals WHERE user_id <= 40;

CREATE TABLE every_visit (LIKE visits);
CREATE TABLE every_batch (LIKE batches);
CREATE VIEW by_day_expected AS
    SELECT (ts AT TIME ZONE 'UTC')::date AS day, country, hll_create_synopsis(user_id, 12, 3) AS users,
           count(*), sum(cost), min(cost), bool_or(paid)
    FROM every_visit WHERE cost >= 0 GROUP BY 1, 2;
CREATE VIEW by_country_expected AS
    SELECT upper(country COLLATE "C") AS country, hll_create_synopsis(user_id::text) FILTER (WHERE paid) AS buyers,
           max(ts)
    FROM visits WHERE cost > 0 GROUP BY 1;
CREATE VIEW by_source_expected AS SELECT source, hll_combine(users) AS users FROM every_batch GROUP BY 1;

SELECT hll_create_rollup(name, replace(replace(pg_get_viewdef(name || '_expected'),
                                               'every_visit', 'visits'), 'every_batch', 'batches'), freeze_after)
FROM (VALUES ('by_day', interval '100 years'), ('by_country', NULL), ('by_source', '0')) kinds(name, freeze_after);

INSERT INTO every_batch SELECT i % 2, hll_create_synopsis(i, 8) FROM generate_series(1, 999) i GROUP BY 1;
INSERT INTO batches TABLE every_batch;
SELECT hll_refresh_rollup('by_source');
TRUNCATE batches;
WITH added AS (INSERT INTO batches VALUES (1, hll_insert(NULL, 0, 8)), (2, hll_insert(NULL, 0, 8)) RETURNING *)
INSERT INTO every_batch TABLE added;
DELETE FROM batches;

INSERT INTO visits SELECT * FROM arrivals WHERE user_id > 40;
UPDATE live_visits SET country = 'DE' WHERE user_id % 10 = 1;
DELETE FROM live_visits WHERE user_id % 10 = 2;
INSERT INTO every_visit TABLE visits;
-- A frozen row leaves the query, which its period has to remember.
UPDATE detached_visits SET cost = -1 WHERE user_id = 6;
DROP TABLE expired_visits;
ALTER TABLE visits DETACH PARTITION detached_visits;
DROP VIEW arrivals;
