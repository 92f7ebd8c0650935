-- A rollup that keeps itself current. demo.sql begins with this.
\pset footer off
SET client_min_messages = warning;

\echo 'Generating 1,000,000 visits over 30 days. The older ones have a partition of their own.'
CREATE TABLE visits (day date, country text, user_id bigint) PARTITION BY RANGE (day);
CREATE TABLE old_visits PARTITION OF visits FOR VALUES FROM (MINVALUE) TO (current_date - 9);
CREATE TABLE new_visits PARTITION OF visits DEFAULT;
INSERT INTO visits
SELECT current_date - i % 30, (ARRAY['FR', 'JP', 'US'])[1 + i / 30 % 3], abs(hashint8(i) % 200000)
FROM (SELECT generate_series(1, 1000000) i) series;
VACUUM ANALYZE visits;

CREATE FUNCTION pg_temp.report(moment text)
RETURNS TABLE (after text, "rows in the table" bigint, visits numeric, "users today" bigint, "users in 30 days" bigint)
LANGUAGE plpgsql AS $$ BEGIN RETURN QUERY
    SELECT moment, (SELECT count(*) FROM visits), sum(d.visits),
           hll_distinct_count(users) FILTER (WHERE day = current_date), hll_distinct_count(users)
    FROM daily_visits d;
END $$;

\echo
\echo 'One call makes a rollup. It follows every write, and keeps the days that are over a week old.'
\set ECHO queries
SELECT hll_create_rollup('daily_visits', $$
    SELECT day, country, hll_create_synopsis(user_id, 14, 3) AS users, count(*) AS visits
    FROM visits GROUP BY 1, 2 $$, freeze_after => '7 days');
\set ECHO none
CREATE TEMP TABLE story AS SELECT * FROM pg_temp.report('creation');
\set ECHO queries
INSERT INTO visits SELECT current_date, 'FR', generate_series(200001, 220000);
\set ECHO none
INSERT INTO story SELECT * FROM pg_temp.report('20,000 new users');
\set ECHO queries
DELETE FROM visits WHERE user_id > 210000;
\set ECHO none
INSERT INTO story SELECT * FROM pg_temp.report('deleting half of them');
\set ECHO queries
DROP TABLE old_visits;
\set ECHO none
INSERT INTO story SELECT * FROM pg_temp.report('dropping the old partition');
\echo
TABLE story;

DROP TABLE visits CASCADE;
