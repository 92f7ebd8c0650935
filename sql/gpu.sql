-- These start a process, so an administrator chooses who may call them.

CREATE FUNCTION hll_bulk_build_gpu(elements anyarray) RETURNS bytea
    AS 'MODULE_PATHNAME', 'hll_ext_bulk_build_gpu' LANGUAGE c VOLATILE PARALLEL RESTRICTED COST 500;
COMMENT ON FUNCTION hll_bulk_build_gpu(anyarray)
    IS 'hll_bulk_build on an OpenCL device';
REVOKE ALL ON FUNCTION hll_bulk_build_gpu(anyarray) FROM PUBLIC;

CREATE FUNCTION hll_bulk_build_gpu(elements anyarray, precision_bits integer) RETURNS bytea
    AS 'MODULE_PATHNAME', 'hll_ext_bulk_build_gpu' LANGUAGE c VOLATILE PARALLEL RESTRICTED COST 500;
COMMENT ON FUNCTION hll_bulk_build_gpu(anyarray, integer)
    IS 'hll_bulk_build on an OpenCL device, at a given precision';
REVOKE ALL ON FUNCTION hll_bulk_build_gpu(anyarray, integer) FROM PUBLIC;

CREATE FUNCTION hll_bulk_build_gpu(
    elements anyarray, precision_bits integer, bits_per_bucket integer) RETURNS bytea
    AS 'MODULE_PATHNAME', 'hll_ext_bulk_build_gpu' LANGUAGE c VOLATILE PARALLEL RESTRICTED COST 500;
COMMENT ON FUNCTION hll_bulk_build_gpu(anyarray, integer, integer)
    IS 'hll_bulk_build on an OpenCL device, at a given precision and packing';
REVOKE ALL ON FUNCTION hll_bulk_build_gpu(anyarray, integer, integer) FROM PUBLIC;

CREATE FUNCTION hll_gpu_devices(
    OUT device integer, OUT name text, OUT platform text, OUT kind text, OUT compute_units integer,
    OUT memory_bytes bigint, OUT selected boolean) RETURNS SETOF record
    AS 'MODULE_PATHNAME', 'hll_ext_gpu_devices' LANGUAGE c VOLATILE PARALLEL RESTRICTED ROWS 2 COST 500;
COMMENT ON FUNCTION hll_gpu_devices()
    IS 'the OpenCL devices found';
REVOKE ALL ON FUNCTION hll_gpu_devices() FROM PUBLIC;
