-- Few of these are STRICT: a NULL synopsis is the empty set, and must not wipe a stored one.
--
-- A cost is the time for dense synopses at the default precision, as bench/costs.py measures it, but at
-- most 500. A higher one would start JIT compilation for queries that take milliseconds.

CREATE FUNCTION hll_estimate(synopsis bytea) RETURNS bigint
    AS 'MODULE_PATHNAME', 'hll_ext_estimate' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 70;
COMMENT ON FUNCTION hll_estimate(bytea)
    IS 'distinct values in a synopsis';

CREATE FUNCTION hll_estimate(synopsis bytea, method text) RETURNS bigint
    AS 'MODULE_PATHNAME', 'hll_ext_estimate' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 70;
COMMENT ON FUNCTION hll_estimate(bytea, text)
    IS 'distinct values in a synopsis, by auto, hllpp, classic, linear or loglog';

CREATE FUNCTION hll_bounds(synopsis bytea, OUT lower bigint, OUT estimate bigint, OUT upper bigint) RETURNS record
    AS 'MODULE_PATHNAME', 'hll_ext_bounds' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 500;
COMMENT ON FUNCTION hll_bounds(bytea)
    IS 'the estimate with its 95% interval';

CREATE FUNCTION hll_bounds(
    synopsis bytea, confidence double precision, OUT lower bigint, OUT estimate bigint,
    OUT upper bigint) RETURNS record
    AS 'MODULE_PATHNAME', 'hll_ext_bounds' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 500;
COMMENT ON FUNCTION hll_bounds(bytea, double precision)
    IS 'the estimate with an interval of a given confidence';

CREATE FUNCTION hll_merge(a bytea, b bytea) RETURNS bytea
    AS 'MODULE_PATHNAME', 'hll_ext_merge' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100;
COMMENT ON FUNCTION hll_merge(bytea, bytea)
    IS 'union of two synopses';

CREATE FUNCTION hll_merge(a bytea, b bytea, precision_bits integer) RETURNS bytea
    AS 'MODULE_PATHNAME', 'hll_ext_merge_at' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100;
COMMENT ON FUNCTION hll_merge(bytea, bytea, integer)
    IS 'union of two synopses, at a given precision';

CREATE FUNCTION hll_insert(synopsis bytea, value anycompatible) RETURNS bytea
    AS 'MODULE_PATHNAME', 'hll_ext_insert' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100;
COMMENT ON FUNCTION hll_insert(bytea, anycompatible)
    IS 'a synopsis with one more value';

CREATE FUNCTION hll_insert(synopsis bytea, value anycompatible, precision_bits integer) RETURNS bytea
    AS 'MODULE_PATHNAME', 'hll_ext_insert' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100;
COMMENT ON FUNCTION hll_insert(bytea, anycompatible, integer)
    IS 'a synopsis with one more value, at a given precision';

CREATE FUNCTION hll_insert(
    synopsis bytea, value anycompatible, precision_bits integer, bits_per_bucket integer) RETURNS bytea
    AS 'MODULE_PATHNAME', 'hll_ext_insert' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100;
COMMENT ON FUNCTION hll_insert(bytea, anycompatible, integer, integer)
    IS 'a synopsis with one more value, at a given precision and packing';

CREATE FUNCTION hll_empty_synopsis() RETURNS bytea
    AS 'MODULE_PATHNAME', 'hll_ext_empty_synopsis' LANGUAGE c IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION hll_empty_synopsis()
    IS 'synopsis of no values';

CREATE FUNCTION hll_convert(synopsis bytea, precision_bits integer) RETURNS bytea
    AS 'MODULE_PATHNAME', 'hll_ext_convert' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 300;
COMMENT ON FUNCTION hll_convert(bytea, integer)
    IS 'the same synopsis at a given precision';

CREATE FUNCTION hll_convert(synopsis bytea, precision_bits integer, bits_per_bucket integer) RETURNS bytea
    AS 'MODULE_PATHNAME', 'hll_ext_convert' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 300;
COMMENT ON FUNCTION hll_convert(bytea, integer, integer)
    IS 'the same synopsis at a given precision and packing';

CREATE FUNCTION hll_forget_type(synopsis bytea) RETURNS bytea
    AS 'MODULE_PATHNAME', 'hll_ext_forget_type' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 40;
COMMENT ON FUNCTION hll_forget_type(bytea)
    IS 'the same synopsis with no type recorded, so that it merges with any';

CREATE FUNCTION hll_to_criteo(synopsis bytea) RETURNS bytea
    AS 'MODULE_PATHNAME', 'hll_ext_to_criteo' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 150;
COMMENT ON FUNCTION hll_to_criteo(bytea)
    IS 'the bytes that Criteo''s writer gives for the same buckets';

CREATE FUNCTION hll_intersection_count(a bytea, b bytea) RETURNS bigint
    AS 'MODULE_PATHNAME', 'hll_ext_intersection_count' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 500;
COMMENT ON FUNCTION hll_intersection_count(bytea, bytea)
    IS 'distinct values in both synopses';

CREATE FUNCTION hll_difference_count(a bytea, b bytea) RETURNS bigint
    AS 'MODULE_PATHNAME', 'hll_ext_difference_count' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 500;
COMMENT ON FUNCTION hll_difference_count(bytea, bytea)
    IS 'distinct values in the first synopsis only';

CREATE FUNCTION hll_jaccard(a bytea, b bytea) RETURNS double precision
    AS 'MODULE_PATHNAME', 'hll_ext_jaccard' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 500;
COMMENT ON FUNCTION hll_jaccard(bytea, bytea)
    IS 'intersection over union, from 0 to 1';

CREATE FUNCTION hll_info(synopsis bytea) RETURNS jsonb
    AS 'MODULE_PATHNAME', 'hll_ext_info' LANGUAGE c IMMUTABLE PARALLEL SAFE STRICT COST 350;
COMMENT ON FUNCTION hll_info(bytea)
    IS 'form, parameters, size and standard error of a synopsis';

CREATE FUNCTION hll_buckets(synopsis bytea) RETURNS smallint[]
    AS 'MODULE_PATHNAME', 'hll_ext_buckets' LANGUAGE c IMMUTABLE PARALLEL SAFE STRICT COST 500;
COMMENT ON FUNCTION hll_buckets(bytea)
    IS 'all buckets of a synopsis';

CREATE FUNCTION hll_is_valid(synopsis bytea) RETURNS boolean
    AS 'MODULE_PATHNAME', 'hll_ext_is_valid' LANGUAGE c IMMUTABLE PARALLEL SAFE STRICT COST 20;
COMMENT ON FUNCTION hll_is_valid(bytea)
    IS 'whether the bytes are a synopsis';

CREATE FUNCTION hll_hash(value anycompatible, seed bigint) RETURNS bigint
    AS 'MODULE_PATHNAME', 'hll_ext_hash' LANGUAGE c IMMUTABLE PARALLEL SAFE STRICT COST 3;
COMMENT ON FUNCTION hll_hash(anycompatible, bigint)
    IS 'a hash of the value that differs for each seed';
