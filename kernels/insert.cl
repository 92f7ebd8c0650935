// Hashes integers into HyperLogLog buckets. The host defines:
//   VALUE           int or long
//   ITEMS           how many values a work-item takes from each tile
//   LOCAL_BUCKETS   1 to gather a group's buckets in local memory first

#define MULTIPLIER 0xc6a4a7935bd1e995UL

static ulong fold(ulong word) { return word ^ word >> 47; }

// The same as hll_core::hash::integer.
static ulong hash_integer(long value) {
    ulong key = fold((ulong)value * MULTIPLIER) * MULTIPLIER;
    ulong seeded = key ^ 27072015UL ^ 8 * MULTIPLIER;
    return fold(fold(seeded * (MULTIPLIER * MULTIPLIER)) * MULTIPLIER);
}

// A bucket soon stops changing, and a read is far cheaper than an atomic. Buckets only rise, so a
// stale read costs a needless atomic and nothing else.
#define RAISE(buckets, index, rank) \
    if ((buckets)[index] < (rank)) atomic_max(&(buckets)[index], (rank))

// Neighbouring work-items read neighbouring values, so that a GPU can coalesce the reads.
#define INSERT_TILE(buckets, tile)                                                \
    _Pragma("unroll") for (uint item = 0; item < ITEMS; item++) {                 \
        uint position = ((tile) * ITEMS + item) * group_size + get_local_id(0);   \
        if (position < count) {                                                   \
            ulong hash = hash_integer(values[position]);                          \
            uint bucket = hash >> (64 - precision);                               \
            uint rank = clz(hash << precision | 1UL << (precision - 1)) + 1;      \
            RAISE(buckets, bucket, rank);                                         \
        }                                                                         \
    }

kernel void insert(global const VALUE *values, uint count, uint precision, global uint *buckets,
                   local uint *gathered) {
    uint group_size = get_local_size(0);
#if LOCAL_BUCKETS
    // Filling and flushing local memory pays only over many tiles, so a few groups share them all.
    for (uint bucket = get_local_id(0); bucket < 1U << precision; bucket += group_size)
        gathered[bucket] = 0;
    barrier(CLK_LOCAL_MEM_FENCE);
    for (uint tile = get_group_id(0); tile * ITEMS * group_size < count; tile += get_num_groups(0)) {
        INSERT_TILE(gathered, tile)
    }
    barrier(CLK_LOCAL_MEM_FENCE);
    for (uint bucket = get_local_id(0); bucket < 1U << precision; bucket += group_size)
        RAISE(buckets, bucket, gathered[bucket]);
#else
    INSERT_TILE(buckets, get_group_id(0))
#endif
}
