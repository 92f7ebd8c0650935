-- What release 0.2 adds to in_use.sql.

CREATE TABLE stored_forms AS
    SELECT day, campaign, hll_create_synopsis(user_id, 12, 3) AS compact,
           hll_create_synopsis(hll_murmur3(user_id), 11) AS murmur3
    FROM clicks GROUP BY 1, 2;

CREATE VIEW stored AS TABLE stored_forms;
-- A compact synopsis's checksum covers its type, so these are compared at 6 bits.
CREATE VIEW compact_with_new_values AS
    SELECT day, campaign, hll_convert(hll_merge(compact, fresh, 12), 12, 6), hll_info(compact) ->> 'bits' AS bits
    FROM stored_forms, (SELECT hll_create_synopsis(-user_id) FROM clicks WHERE day = 0) others(fresh);
CREATE VIEW funnel AS
    SELECT campaign, (hll_overlap(array_agg(compact) FILTER (WHERE day < 3),
                                  array_agg(compact) FILTER (WHERE day = 3))).*
    FROM stored_forms GROUP BY 1;
CREATE VIEW exchanged AS
    SELECT campaign, hll_combine(murmur3), hll_to_postgresql_hll(hll_combine(murmur3), 11),
           hll_from_postgresql_hll(hll_to_postgresql_hll(hll_combine(murmur3), 10))
    FROM stored_forms GROUP BY 1;
CREATE VIEW by_murmur3 AS SELECT campaign, hll_create_synopsis(hll_murmur3(page, 7)) FROM clicks GROUP BY 1;
