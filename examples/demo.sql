CREATE EXTENSION hll_ext;
\ir rollup.sql

\echo 'Generating 3,000,000 clicks: 30 days, and campaigns with audiences from tiny to huge.'
SELECT setseed(0.5) \gset
CREATE UNLOGGED TABLE clicks AS
SELECT date '2026-01-01' + i % 30 AS day, campaign,
       (random() * ('{300, 3000, 30000, 300000, 3000000}'::float8[])[campaign])::bigint AS user_id
FROM (SELECT i, 1 + i / 30 % 5 AS campaign FROM (SELECT generate_series(1, 3000000) i) series) numbered;
CREATE TABLE campaigns (campaign, advertiser) AS
VALUES (1, 'bakery'), (2, 'bakery'), (3, 'airline'), (4, 'airline'), (5, 'airline');
VACUUM ANALYZE clicks, campaigns;

\echo
\echo 'Once, a synopsis for each day and campaign. Precision 14 takes up to 12 kB, for an error of about 0.8%.'
SET hll_ext.enable_batch = off;
SELECT clock_timestamp() AS started \gset
CREATE TABLE daily_the_ordinary_way AS
SELECT day, campaign, hll_create_synopsis(user_id, 14, 6) AS users FROM clicks GROUP BY 1, 2;
SELECT clock_timestamp() AS built_ordinarily \gset
RESET hll_ext.enable_batch;
\set ECHO queries
CREATE TABLE daily AS
SELECT day, campaign, hll_create_synopsis(user_id, 14, 6) AS users FROM clicks GROUP BY 1, 2;
\set ECHO none
SELECT clock_timestamp() AS built \gset

\echo
\pset footer off
EXPLAIN (COSTS off) SELECT day, campaign, hll_create_synopsis(user_id, 14, 6) FROM clicks GROUP BY 1, 2;
SELECT plan AS "built with", round(1000 * extract(epoch FROM taken)) || ' ms' AS time,
       NOT EXISTS (TABLE daily EXCEPT TABLE daily_the_ordinary_way) AS "same bytes"
FROM (VALUES ('the batched scan', timestamptz :'built' - :'built_ordinarily'),
             ('the ordinary plan', timestamptz :'built_ordinarily' - :'started')) runs(plan, taken);

\echo 'The users of each campaign and of all: from the synopses, and then from the clicks.'
SELECT clock_timestamp() AS started \gset
\set ECHO queries
CREATE TABLE estimated AS
SELECT campaign, hll_distinct_count(users), hll_combine(users) FROM daily GROUP BY ROLLUP (1);
\set ECHO none
SELECT clock_timestamp() AS estimated \gset
\set ECHO queries
CREATE TABLE counted AS SELECT campaign, count(DISTINCT user_id) FROM clicks GROUP BY ROLLUP (1);
\set ECHO none
SELECT clock_timestamp() AS counted \gset

\echo
SELECT coalesce(e.campaign::text, 'all') AS campaign, count AS "exact count", hll_distinct_count AS estimate,
       round(100.0 * (hll_distinct_count - count) / count, 2) AS "error %",
       length(hll_combine) AS "bytes of synopsis"
FROM estimated e JOIN counted c ON e.campaign IS NOT DISTINCT FROM c.campaign
ORDER BY e.campaign;

SELECT source AS "counted from", pg_size_pretty(pg_total_relation_size(source::regclass)) AS size,
       round(1000 * extract(epoch FROM taken)) || ' ms' AS time
FROM (VALUES ('daily', timestamptz :'estimated' - :'started'),
             ('clicks', timestamptz :'counted' - :'estimated')) runs(source, taken);

\echo 'The batched scan also joins, and makes subtotals. This reads the clicks, and needs no synopsis.'
\set ECHO queries
CREATE VIEW reach AS
SELECT advertiser, campaign, count(*) AS clicks, hll_approx_count_distinct(user_id, 14) AS users
FROM clicks JOIN campaigns USING (campaign) GROUP BY ROLLUP (advertiser, campaign);
\set ECHO none
\echo
EXPLAIN (COSTS off) TABLE reach;
\timing on
TABLE reach ORDER BY advertiser, campaign;
\timing off

\echo
\echo 'To use it in your own PostgreSQL: make install'
