-- Rollups that keep themselves current. src/rollup/mod.rs says how they work.

CREATE FUNCTION hll_create_rollup(name text, query text, freeze_after interval) RETURNS regclass
    AS 'MODULE_PATHNAME', 'hll_ext_create_rollup' LANGUAGE c VOLATILE COST 500;
COMMENT ON FUNCTION hll_create_rollup(text, text, interval)
    IS 'makes a view that always gives what the query gives, without reading its table';
CREATE FUNCTION hll_create_rollup(name text, query text) RETURNS regclass
    AS 'MODULE_PATHNAME', 'hll_ext_create_rollup_incomplete' LANGUAGE c VOLATILE COST 500;
COMMENT ON FUNCTION hll_create_rollup(text, text)
    IS 'only raises an error that explains freeze_after, which has no default';

CREATE FUNCTION hll_refresh_rollup(name regclass) RETURNS void
    AS 'MODULE_PATHNAME', 'hll_ext_refresh_rollup' LANGUAGE c VOLATILE COST 500;
COMMENT ON FUNCTION hll_refresh_rollup(regclass)
    IS 'folds pending changes into a rollup';

CREATE FUNCTION hll_rebuild_rollup(
    name regclass, since timestamptz DEFAULT NULL, until timestamptz DEFAULT NULL,
    force boolean DEFAULT false) RETURNS void
    AS 'MODULE_PATHNAME', 'hll_ext_rebuild_rollup' LANGUAGE c VOLATILE COST 500;
COMMENT ON FUNCTION hll_rebuild_rollup(regclass, timestamptz, timestamptz, boolean)
    IS 'counts periods of a rollup again from its table, frozen or not';

CREATE FUNCTION hll_drop_rollup(name regclass) RETURNS void
    AS 'MODULE_PATHNAME', 'hll_ext_drop_rollup' LANGUAGE c VOLATILE COST 500;
COMMENT ON FUNCTION hll_drop_rollup(regclass)
    IS 'removes a rollup and its history';

CREATE FUNCTION hll_ext_rollups(
    OUT name regclass, OUT table_name regclass, OUT definition text, OUT freeze_after interval,
    OUT groups bigint, OUT pending bigint, OUT size bigint, OUT last_refresh timestamptz,
    OUT last_error text) RETURNS SETOF record
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE ROWS 10 COST 500;
CREATE VIEW hll_rollups AS SELECT * FROM hll_ext_rollups();
COMMENT ON VIEW hll_rollups IS 'the rollups that the current role may read';
GRANT SELECT ON hll_rollups TO PUBLIC;

-- Users' rollups, and their dumps, name the functions from here on. So these must stay.

CREATE FUNCTION hll_ext_rollup_unchanged(folded regclass, place tid) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE COST 0.5;
CREATE FUNCTION hll_ext_rollup_changed(folded anyelement, token bigint) RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE c STABLE ROWS 10 COST 500;
CREATE FUNCTION hll_ext_rollup_hash(key anyelement, earlier bigint) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE PARALLEL SAFE;
CREATE FUNCTION hll_ext_rollup_unclipped(synopsis bytea) RETURNS bytea
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10;
CREATE FUNCTION hll_ext_rollup_moving(anchor regclass, is_delete boolean) RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE;
-- Every writer calls it, even where new functions give PUBLIC no privilege.
GRANT EXECUTE ON FUNCTION hll_ext_rollup_moving(regclass, boolean) TO PUBLIC;

CREATE FUNCTION hll_ext_rollup_capture() RETURNS trigger AS 'MODULE_PATHNAME' LANGUAGE c;
CREATE FUNCTION hll_ext_rollup_guard() RETURNS trigger AS 'MODULE_PATHNAME' LANGUAGE c;
CREATE FUNCTION hll_ext_rollup_detached() RETURNS trigger AS 'MODULE_PATHNAME' LANGUAGE c;

CREATE FUNCTION hll_ext_rollup_ddl() RETURNS event_trigger AS 'MODULE_PATHNAME' LANGUAGE c;

CREATE EVENT TRIGGER hll_ext_rollup_start ON ddl_command_start
    WHEN TAG IN ('ALTER TABLE', 'DROP EXTENSION', 'DROP TABLE')
    EXECUTE FUNCTION hll_ext_rollup_ddl();
CREATE EVENT TRIGGER hll_ext_rollup_end ON ddl_command_end
    WHEN TAG IN ('ALTER FOREIGN TABLE', 'ALTER FUNCTION', 'ALTER ROUTINE', 'ALTER TABLE',
                 'ALTER TRIGGER', 'ALTER TYPE', 'ALTER VIEW',
                 'CREATE FOREIGN TABLE', 'CREATE FUNCTION', 'CREATE SCHEMA', 'CREATE TABLE', 'CREATE VIEW')
    EXECUTE FUNCTION hll_ext_rollup_ddl();
CREATE EVENT TRIGGER hll_ext_rollup_drop ON sql_drop EXECUTE FUNCTION hll_ext_rollup_ddl();
CREATE EVENT TRIGGER hll_ext_rollup_rewrite ON table_rewrite EXECUTE FUNCTION hll_ext_rollup_ddl();
ALTER EVENT TRIGGER hll_ext_rollup_start ENABLE ALWAYS;
ALTER EVENT TRIGGER hll_ext_rollup_end ENABLE ALWAYS;
ALTER EVENT TRIGGER hll_ext_rollup_drop ENABLE ALWAYS;
ALTER EVENT TRIGGER hll_ext_rollup_rewrite ENABLE ALWAYS;
