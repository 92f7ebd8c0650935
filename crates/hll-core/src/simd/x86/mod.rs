//! The loops for x86-64. This file picks, for each, the widest code that the processor can run.
//! [`portable`] says what each does.

mod avx2;
mod coded_avx2;
mod copy_avx2;
mod count_avx2;
mod hash_avx2;
mod hash_avx512;
mod hash_batch;
mod vbmi;

use std::sync::LazyLock;

use super::{Coded, Packed, RankCounts, portable};
use crate::integer::Integer;
use crate::{Packing, Precision};

/// Calls the function in the first of the modules that the processor supports, or else in [`portable`].
macro_rules! dispatch {
    ($function:ident $arguments:tt in $($module:ident),+) => {{
        $(
            if is_allowed(stringify!($module)) && $module::is_supported() {
                // SAFETY: the processor has the features that the module's functions are compiled for.
                return unsafe { $module::$function $arguments };
            }
        )+
        portable::$function $arguments
    }};
}

pub(crate) fn merge_packed(buckets: &mut [u8], packed: Packed) {
    dispatch!(merge_packed(buckets, packed) in vbmi, avx2)
}

pub(crate) fn pack(buckets: &[u8], bits: Packing, base: u8, fields: &mut [u8]) {
    dispatch!(pack(buckets, bits, base, fields) in avx2)
}

pub(crate) fn field_ceiling(packed: Packed) -> u8 {
    dispatch!(field_ceiling(packed) in avx2)
}

pub(crate) fn merge_coded(buckets: &mut [u8], coded: Coded) {
    dispatch!(merge_coded(buckets, coded) in vbmi, coded_avx2)
}

pub(crate) fn code_groups(buckets: &[u8], places: &[u8; 64], lows: &mut [u8], codes: &mut [u64]) {
    dispatch!(code_groups(buckets, places, lows, codes) in coded_avx2)
}

pub(crate) fn count_unary(unary: &[u8], limit: usize) -> Option<usize> {
    dispatch!(count_unary(unary, limit) in vbmi, coded_avx2)
}

pub(crate) fn count_ranks(buckets: &[u8], counts: &mut RankCounts) {
    dispatch!(count_ranks(buckets, counts) in vbmi, count_avx2)
}

pub(crate) fn count_packed(packed: Packed, counts: &mut RankCounts) {
    dispatch!(count_packed(packed, counts) in vbmi, count_avx2)
}

pub(crate) fn weigh_packed(packed: Packed, counts: &mut RankCounts) {
    dispatch!(weigh_packed(packed, counts) in count_avx2)
}

pub(crate) fn lowest(buckets: &[u8]) -> u8 {
    dispatch!(lowest(buckets) in avx2)
}

pub(crate) fn copy_past_caches(source: &[u8], target: &mut [u8]) {
    dispatch!(copy_past_caches(source, target) in copy_avx2)
}

pub(crate) fn hash_integers(values: &[i64], hashes: &mut [u64]) {
    dispatch!(hash_integers(values, hashes) in hash_avx512)
}

pub(crate) fn insert_integers<T: Integer>(buckets: &mut [u8], precision: Precision, floor: u8, values: &[T]) {
    dispatch!(insert_integers(buckets, precision, floor, values) in hash_avx512, hash_avx2)
}

/// The list of ranks, padded with zeros to fill a vector.
#[inline(always)]
fn rank_table(coded: Coded) -> [u8; 64] {
    let mut table = [0; 64];
    table[..coded.ranks.len()].copy_from_slice(coded.ranks);
    table
}

/// Setting `HLL_EXT_NO_AVX512` leaves AVX-512 unused, to measure what a processor without it would do.
fn may_use_avx512() -> bool {
    static MAY_USE: LazyLock<bool> =
        LazyLock::new(|| std::env::var_os("HLL_EXT_NO_AVX512").is_none_or(|value| value.is_empty()));
    *MAY_USE
}

/// Tests run each module in turn, by leaving out all the others.
#[inline(always)]
fn is_allowed(_module: &str) -> bool {
    #[cfg(test)]
    return super::tests::is_under_test(_module);
    #[cfg(not(test))]
    true
}

/// Each module's name, and whether this processor can run it.
#[cfg(test)]
pub(super) fn modules() -> Vec<(&'static str, bool)> {
    vec![
        ("avx2", avx2::is_supported()),
        ("coded_avx2", coded_avx2::is_supported()),
        ("copy_avx2", copy_avx2::is_supported()),
        ("count_avx2", count_avx2::is_supported()),
        ("vbmi", vbmi::is_supported()),
        ("hash_avx2", hash_avx2::is_supported()),
        ("hash_avx512", hash_avx512::is_supported()),
    ]
}

