-- Sets up a coordinator over two shards, each of which has hll_ext and a table of clicks.
--   psql -v east=HOST -v west=HOST -v database=NAME -f shards.sql
-- The user mappings suit a superuser on trusted connections; otherwise add a password.

CREATE EXTENSION IF NOT EXISTS hll_ext;
CREATE EXTENSION IF NOT EXISTS postgres_fdw;

-- Listing the extension is what lets its aggregates run on a shard.
CREATE SERVER east FOREIGN DATA WRAPPER postgres_fdw
    OPTIONS (host :'east', dbname :'database', extensions 'hll_ext');
CREATE SERVER west FOREIGN DATA WRAPPER postgres_fdw
    OPTIONS (host :'west', dbname :'database', extensions 'hll_ext');
CREATE USER MAPPING FOR CURRENT_USER SERVER east OPTIONS (user :'USER');
CREATE USER MAPPING FOR CURRENT_USER SERVER west OPTIONS (user :'USER');

CREATE TABLE clicks (region text, campaign integer, user_id bigint) PARTITION BY LIST (region);
CREATE FOREIGN TABLE clicks_east PARTITION OF clicks FOR VALUES IN ('east')
    SERVER east OPTIONS (table_name 'clicks');
CREATE FOREIGN TABLE clicks_west PARTITION OF clicks FOR VALUES IN ('west')
    SERVER west OPTIONS (table_name 'clicks');
ANALYZE clicks;

-- The inner query groups by the shard key, so each shard can answer its part whole.
-- A session that reads the view needs: SET enable_partitionwise_aggregate = on;
CREATE VIEW campaign_users AS
SELECT campaign, hll_combine(users) AS users
FROM (SELECT region, campaign, hll_create_synopsis(user_id, 14) AS users FROM clicks GROUP BY 1, 2) per_shard
GROUP BY campaign;
