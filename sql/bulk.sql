-- Synopses of arrays, on all cores.

CREATE FUNCTION hll_bulk_build(elements anyarray) RETURNS bytea
    AS 'MODULE_PATHNAME', 'hll_ext_bulk_build' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 500;
COMMENT ON FUNCTION hll_bulk_build(anyarray)
    IS 'synopsis of an array''s elements';

CREATE FUNCTION hll_bulk_build(elements anyarray, precision_bits integer) RETURNS bytea
    AS 'MODULE_PATHNAME', 'hll_ext_bulk_build' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 500;
COMMENT ON FUNCTION hll_bulk_build(anyarray, integer)
    IS 'synopsis of an array''s elements, at a given precision';

CREATE FUNCTION hll_bulk_build(elements anyarray, precision_bits integer, bits_per_bucket integer) RETURNS bytea
    AS 'MODULE_PATHNAME', 'hll_ext_bulk_build' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 500;
COMMENT ON FUNCTION hll_bulk_build(anyarray, integer, integer)
    IS 'synopsis of an array''s elements, at a given precision and packing';
