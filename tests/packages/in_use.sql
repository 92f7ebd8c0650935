-- A database that depends on hll_ext in every usual way. It uses only what the first release has.

CREATE EXTENSION hll_ext;
CREATE EXTENSION amcheck;

-- The campaigns have from 1 to 20,000 users, so their synopses take every form.
CREATE TABLE clicks AS
    SELECT i % 7 AS day, i % 10 AS campaign, i / 10 % (3 ^ (i % 10))::bigint AS user_id,
           'page ' || i % 1009 AS page, (i % 5000) / 100.0 AS price
    FROM generate_series(1, 200000) i;

CREATE DOMAIN synopsis AS bytea CHECK (hll_is_valid(VALUE));
CREATE TABLE daily (
    day integer,
    campaign integer,
    users synopsis NOT NULL DEFAULT hll_empty_synopsis(),
    pages bytea CHECK (hll_info(pages) ->> 'precision' = '10'),
    prices bytea,
    user_count bigint GENERATED ALWAYS AS (hll_estimate(users)) STORED,
    PRIMARY KEY (day, campaign));
INSERT INTO daily
    SELECT day, campaign, hll_create_synopsis(user_id), hll_create_synopsis(page, 10, 5),
           hll_create_synopsis(price, 8, 4)
    FROM clicks GROUP BY 1, 2;

CREATE INDEX by_count ON daily (hll_estimate(users));
CREATE INDEX by_overlap ON daily (hll_intersection_count(users, prices), hll_jaccard(users, pages));
CREATE INDEX by_bounds ON daily (((hll_bounds(users)).lower), ((hll_bounds(prices)).upper));
CREATE INDEX busy_days ON daily (day) WHERE hll_estimate(pages, 'hllpp') > 950;
CREATE INDEX by_hash ON clicks (hll_hash(page, 7)) WHERE campaign = 0;

CREATE VIEW rebuilt AS
    SELECT campaign, hll_create_synopsis(user_id) AS users, hll_create_synopsis(page, 14, 8) AS pages,
           hll_approx_count_distinct((user_id, price), 10)
    FROM clicks GROUP BY 1;
CREATE VIEW rolled_up AS
    SELECT campaign, hll_combine(users) AS users, hll_combine(prices) AS prices, hll_distinct_count(pages, 9)
    FROM daily GROUP BY 1;
CREATE VIEW sliding AS
    SELECT day, campaign, hll_distinct_count(users) OVER (PARTITION BY campaign ORDER BY day ROWS 2 PRECEDING)
    FROM daily;
CREATE VIEW by_pcsa AS SELECT campaign, hll_pcsa(user_id, 64) FROM clicks GROUP BY 1;
CREATE VIEW by_recordinality AS SELECT hll_recordinality(user_id, 64 ORDER BY user_id) FROM clicks WHERE day = 0;
CREATE VIEW from_array AS SELECT hll_bulk_build(array_agg(user_id)) FROM clicks WHERE day = 0;
CREATE VIEW inspected AS
    SELECT day, campaign, hll_estimate(users), (hll_bounds(users)).*, hll_merge(users, users),
           hll_insert(users, 1), hll_convert(users, 8, 4), hll_to_criteo(users), hll_buckets(prices),
           hll_info(users) ->> 'form' AS form, hll_intersection_count(users, prices),
           hll_difference_count(users, prices), hll_jaccard(users, pages)
    FROM daily;
CREATE MATERIALIZED VIEW totals AS SELECT day, hll_distinct_count(users) FROM daily GROUP BY 1;

GRANT EXECUTE ON FUNCTION hll_bulk_build_gpu(anyarray) TO pg_monitor;
ANALYZE;
