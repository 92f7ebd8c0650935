//! The hashes. Stored synopses depend on them, so they never change.

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

pub(crate) const MULTIPLIER: u64 = 0xc6a4_a793_5bd1_e995;
pub(crate) const SEED: u64 = 27_072_015 ^ MULTIPLIER.wrapping_mul(8);
pub(crate) const SHIFT: u32 = 47;

/// Criteo's hash of an integer: MurmurHash64A with one more multiplication.
#[inline]
pub fn integer(value: i64) -> u64 {
    mix(integer_unmixed(value))
}

/// [`integer`] without its last step, which leaves the top 47 bits as they are.
#[inline]
pub(crate) fn integer_unmixed(value: i64) -> u64 {
    let key = mix((value as u64).wrapping_mul(MULTIPLIER)).wrapping_mul(MULTIPLIER);
    mix((key ^ SEED).wrapping_mul(MULTIPLIER.wrapping_mul(MULTIPLIER))).wrapping_mul(MULTIPLIER)
}

#[inline]
pub(crate) fn mix(word: u64) -> u64 {
    word ^ word >> SHIFT
}

/// XXH3-64 with seed 0: the hash of UTF-8 text, of binary strings and of UUIDs.
#[inline]
pub fn bytes(value: &[u8]) -> u64 {
    xxh3_64(value)
}

/// postgresql-hll's hash: the first half of MurmurHash3's x64 128-bit variant. It hashes an integer
/// as its own 2, 4 or 8 bytes, so the same number hashes differently at each width.
#[inline]
pub fn murmur3(value: &[u8], seed: u32) -> u64 {
    murmur3::murmur3_x64_128_of_slice(value, seed) as u64
}

/// [`murmur3`] of a word's low `len` bytes, lowest first. `len` is at most 8. With the length known
/// at compile time, this is several times faster.
#[inline(always)]
pub fn murmur3_of_word(word: u64, len: u32, seed: u32) -> u64 {
    let finish = |mut half: u64| {
        for factor in [0xff51_afd7_ed55_8ccd, 0xc4ce_b9fe_1a85_ec53] {
            half = (half ^ half >> 33).wrapping_mul(factor);
        }
        half ^ half >> 33
    };
    let key = word & u64::MAX.unbounded_shr(64 - 8 * len);
    let key =
        key.wrapping_mul(0x87c3_7b91_1142_53d5).rotate_left(31).wrapping_mul(0x4cf5_ad43_2745_937f);
    let start = u64::from(seed ^ len);
    let first = (start ^ key).wrapping_add(start);
    finish(first).wrapping_add(finish(first.wrapping_add(start)))
}

/// An independent hash of the same value for each seed.
#[inline]
pub fn reseed(hash: u64, seed: u64) -> u64 {
    xxh3_64_with_seed(&hash.to_le_bytes(), seed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_hash_as_in_criteos_library() {
        assert_eq!(integer(0), 0xf5ff_128f_79db_3c4c);
        assert_eq!(integer(1), 0x6852_f397_8ba5_30b8);
        assert_eq!(integer(-1), 0x25e1_6f33_3896_44c0);
        assert_eq!(integer(42), 0x5865_82f1_acbd_a58d);
    }

    #[test]
    fn a_word_hashes_as_its_bytes() {
        for (word, len) in
            (0..100).map(integer).flat_map(|word| (0..=8).map(move |len| (word, len)))
        {
            for seed in [0, 1, word as u32, u32::MAX] {
                let bytes = &word.to_le_bytes()[..len as usize];
                assert_eq!(murmur3_of_word(word, len, seed), murmur3(bytes, seed));
            }
        }
    }

    #[test]
    fn bytes_hash_with_xxh3() {
        assert_eq!(bytes(b""), 0x2d06_8005_38d3_94c2);
        assert_eq!(bytes(b"cookie"), 0xefb3_5245_9ca8_2f2b);
        assert_eq!(bytes("é".as_bytes()), 0xf794_0a00_6cf1_0cb3);
    }
}
