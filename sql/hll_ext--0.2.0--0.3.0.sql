-- Turns the objects of 0.2.0 into those of 0.3.0.
\echo Use "ALTER EXTENSION hll_ext UPDATE" to load this file. \quit

CREATE FUNCTION hll_forget_type(synopsis bytea) RETURNS bytea
    AS 'MODULE_PATHNAME', 'hll_ext_forget_type' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 40;
COMMENT ON FUNCTION hll_forget_type(bytea)
    IS 'the same synopsis with no type recorded, so that it merges with any';
