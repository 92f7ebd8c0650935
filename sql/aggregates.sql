-- A group's state grows from 64 bytes to 2^precision. Hash aggregation measures its memory only
-- when it adds a group, so SSPACE leaves room for that growth without making many small groups spill.

CREATE AGGREGATE hll_create_synopsis(value anycompatible) (
    SFUNC = hll_ext_add_value, STYPE = internal, SSPACE = 512, FINALFUNC = hll_ext_final_synopsis,
    COMBINEFUNC = hll_ext_combine, SERIALFUNC = hll_ext_serialize, DESERIALFUNC = hll_ext_deserialize,
    PARALLEL = SAFE);
COMMENT ON AGGREGATE hll_create_synopsis(anycompatible)
    IS 'synopsis of the values';

CREATE AGGREGATE hll_create_synopsis(value anycompatible, precision_bits integer) (
    SFUNC = hll_ext_add_value, STYPE = internal, SSPACE = 512, FINALFUNC = hll_ext_final_synopsis,
    COMBINEFUNC = hll_ext_combine, SERIALFUNC = hll_ext_serialize, DESERIALFUNC = hll_ext_deserialize,
    PARALLEL = SAFE);
COMMENT ON AGGREGATE hll_create_synopsis(anycompatible, integer)
    IS 'synopsis of the values, at a given precision';

CREATE AGGREGATE hll_create_synopsis(value anycompatible, precision_bits integer, bits_per_bucket integer) (
    SFUNC = hll_ext_add_value, STYPE = internal, SSPACE = 512, FINALFUNC = hll_ext_final_synopsis,
    COMBINEFUNC = hll_ext_combine, SERIALFUNC = hll_ext_serialize, DESERIALFUNC = hll_ext_deserialize,
    PARALLEL = SAFE);
COMMENT ON AGGREGATE hll_create_synopsis(anycompatible, integer, integer)
    IS 'synopsis of the values, at a given precision and packing';

CREATE AGGREGATE hll_approx_count_distinct(value anycompatible) (
    SFUNC = hll_ext_add_value, STYPE = internal, SSPACE = 512, FINALFUNC = hll_ext_final_count,
    COMBINEFUNC = hll_ext_combine, SERIALFUNC = hll_ext_serialize, DESERIALFUNC = hll_ext_deserialize,
    PARALLEL = SAFE);
COMMENT ON AGGREGATE hll_approx_count_distinct(anycompatible)
    IS 'estimated number of distinct values';

CREATE AGGREGATE hll_approx_count_distinct(value anycompatible, precision_bits integer) (
    SFUNC = hll_ext_add_value, STYPE = internal, SSPACE = 512, FINALFUNC = hll_ext_final_count,
    COMBINEFUNC = hll_ext_combine, SERIALFUNC = hll_ext_serialize, DESERIALFUNC = hll_ext_deserialize,
    PARALLEL = SAFE);
COMMENT ON AGGREGATE hll_approx_count_distinct(anycompatible, integer)
    IS 'estimated number of distinct values, at a given precision';

CREATE AGGREGATE hll_combine(synopsis bytea) (
    SFUNC = hll_ext_add_synopsis, STYPE = internal, SSPACE = 512, FINALFUNC = hll_ext_final_synopsis,
    MSFUNC = hll_ext_window_add, MINVFUNC = hll_ext_window_remove, MSTYPE = internal,
    MFINALFUNC = hll_ext_window_synopsis,
    COMBINEFUNC = hll_ext_combine, SERIALFUNC = hll_ext_serialize, DESERIALFUNC = hll_ext_deserialize,
    PARALLEL = SAFE);
COMMENT ON AGGREGATE hll_combine(bytea)
    IS 'union of the synopses';

CREATE AGGREGATE hll_combine(synopsis bytea, precision_bits integer) (
    SFUNC = hll_ext_add_synopsis, STYPE = internal, SSPACE = 512, FINALFUNC = hll_ext_final_synopsis,
    MSFUNC = hll_ext_window_add, MINVFUNC = hll_ext_window_remove, MSTYPE = internal,
    MFINALFUNC = hll_ext_window_synopsis,
    COMBINEFUNC = hll_ext_combine, SERIALFUNC = hll_ext_serialize, DESERIALFUNC = hll_ext_deserialize,
    PARALLEL = SAFE);
COMMENT ON AGGREGATE hll_combine(bytea, integer)
    IS 'union of the synopses, at a given precision';

CREATE AGGREGATE hll_combine(synopsis bytea, precision_bits integer, bits_per_bucket integer) (
    SFUNC = hll_ext_add_synopsis, STYPE = internal, SSPACE = 512, FINALFUNC = hll_ext_final_synopsis,
    MSFUNC = hll_ext_window_add, MINVFUNC = hll_ext_window_remove, MSTYPE = internal,
    MFINALFUNC = hll_ext_window_synopsis,
    COMBINEFUNC = hll_ext_combine, SERIALFUNC = hll_ext_serialize, DESERIALFUNC = hll_ext_deserialize,
    PARALLEL = SAFE);
COMMENT ON AGGREGATE hll_combine(bytea, integer, integer)
    IS 'union of the synopses, at a given precision and packing';

CREATE AGGREGATE hll_distinct_count(synopsis bytea) (
    SFUNC = hll_ext_add_synopsis, STYPE = internal, SSPACE = 512, FINALFUNC = hll_ext_final_count,
    MSFUNC = hll_ext_window_add, MINVFUNC = hll_ext_window_remove, MSTYPE = internal,
    MFINALFUNC = hll_ext_window_count,
    COMBINEFUNC = hll_ext_combine, SERIALFUNC = hll_ext_serialize, DESERIALFUNC = hll_ext_deserialize,
    PARALLEL = SAFE);
COMMENT ON AGGREGATE hll_distinct_count(bytea)
    IS 'distinct values in the union of the synopses';

CREATE AGGREGATE hll_distinct_count(synopsis bytea, precision_bits integer) (
    SFUNC = hll_ext_add_synopsis, STYPE = internal, SSPACE = 512, FINALFUNC = hll_ext_final_count,
    MSFUNC = hll_ext_window_add, MINVFUNC = hll_ext_window_remove, MSTYPE = internal,
    MFINALFUNC = hll_ext_window_count,
    COMBINEFUNC = hll_ext_combine, SERIALFUNC = hll_ext_serialize, DESERIALFUNC = hll_ext_deserialize,
    PARALLEL = SAFE);
COMMENT ON AGGREGATE hll_distinct_count(bytea, integer)
    IS 'distinct values in the union of the synopses, at a given precision';

-- It has no combine function: its result follows the order of the rows.
CREATE AGGREGATE hll_recordinality(value anycompatible, k integer) (
    SFUNC = hll_ext_recordinality_add, STYPE = internal, SSPACE = 2048,
    FINALFUNC = hll_ext_recordinality_count, PARALLEL = SAFE);
COMMENT ON AGGREGATE hll_recordinality(anycompatible, integer)
    IS 'number of distinct values, estimated by Recordinality with k records';

CREATE AGGREGATE hll_pcsa(value anycompatible, bitmaps integer) (
    SFUNC = hll_ext_pcsa_add, STYPE = internal, SSPACE = 2048, FINALFUNC = hll_ext_pcsa_count,
    COMBINEFUNC = hll_ext_pcsa_combine, SERIALFUNC = hll_ext_pcsa_serialize,
    DESERIALFUNC = hll_ext_pcsa_deserialize, PARALLEL = SAFE);
COMMENT ON AGGREGATE hll_pcsa(anycompatible, integer)
    IS 'number of distinct values, estimated by Probabilistic Counting';
