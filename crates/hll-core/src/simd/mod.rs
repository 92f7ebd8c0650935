//! The hot loops. Each has a portable version, and vector code that is chosen at run time.

#[cfg(all(target_arch = "x86_64", not(feature = "portable")))]
mod avx2;
#[cfg(all(target_arch = "x86_64", not(feature = "portable")))]
mod avx512;
#[cfg(all(target_arch = "x86_64", not(feature = "portable")))]
mod batch;
mod portable;
#[cfg(all(target_arch = "x86_64", not(feature = "portable")))]
mod sieve;
#[cfg(test)]
mod tests;
#[cfg(all(target_arch = "x86_64", not(feature = "portable")))]
mod vbmi;

use crate::bulk::Integer;
use crate::{Bits, Precision};

/// How many buckets hold each rank.
pub(crate) type RankCounts = [u32; 64];

/// The body of a dense synopsis, or a whole number of bytes from it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Packed<'a> {
    pub(crate) bits: Bits,
    pub(crate) base: u8,
    pub(crate) fields: &'a [u8],
}

/// Calls the function in the given module if the CPU can run it. If not, it evaluates the second
/// argument, or else calls the function's portable twin.
macro_rules! dispatch {
    ($module:ident::$function:ident($($argument:expr),*)) => {
        dispatch!($module::$function($($argument),*), portable::$function($($argument),*))
    };
    ($module:ident::$function:ident($($argument:expr),*), $otherwise:expr) => {{
        #[cfg(all(target_arch = "x86_64", not(feature = "portable")))]
        if $module::is_supported() {
            // SAFETY: the CPU has the features that the module's functions are compiled for.
            return unsafe { $module::$function($($argument),*) };
        }
        $otherwise
    }};
}

/// Raises each bucket to the rank in `packed`, whose base and fields add up within a byte.
pub(crate) fn merge_packed(buckets: &mut [u8], packed: Packed) {
    assert_eq!(packed.bits.packed_len(buckets.len()), packed.fields.len());
    dispatch!(vbmi::merge_packed(buckets, packed), merge_without_vbmi(buckets, packed))
}

fn merge_without_vbmi(buckets: &mut [u8], packed: Packed) {
    dispatch!(avx2::merge_packed(buckets, packed))
}

pub(crate) fn merge(buckets: &mut [u8], other: &[u8]) {
    merge_packed(buckets, Packed { bits: Bits::Eight, base: 0, fields: other });
}

/// Writes each bucket's offset from `base`, clipped to `bits`.
pub(crate) fn pack(buckets: &[u8], bits: Bits, base: u8, fields: &mut [u8]) {
    assert_eq!(bits.packed_len(buckets.len()), fields.len());
    dispatch!(avx2::pack(buckets, bits, base, fields))
}

/// A bound on the highest field that is 0 only if they all are. It costs far less than the maximum.
pub(crate) fn field_ceiling(packed: Packed) -> u8 {
    dispatch!(avx2::field_ceiling(packed))
}

/// Adds the buckets, each below 64, to `counts`.
pub(crate) fn count_ranks(buckets: &[u8], counts: &mut RankCounts) {
    dispatch!(vbmi::count_ranks(buckets, counts), count_without_vbmi(buckets, counts))
}

fn count_without_vbmi(buckets: &[u8], counts: &mut RankCounts) {
    dispatch!(avx2::count_ranks(buckets, counts))
}

pub(crate) fn lowest(buckets: &[u8]) -> u8 {
    dispatch!(avx2::lowest(buckets))
}

/// The leading zeros of a word that isn't 0.
#[inline(always)]
pub(crate) fn leading_zeros(word: u64) -> u8 {
    // Generic x86-64 code has to use BSR, which is slow on AMD. A CPU without LZCNT runs it as BSR,
    // which gives the count xor 63; what it makes of a word with no leading zeros undoes that.
    #[cfg(all(target_arch = "x86_64", not(feature = "portable")))]
    {
        let lzcnt = |mut word: u64| {
            // SAFETY: every x86-64 runs this, and it touches only the register and the flags.
            unsafe {
                std::arch::asm!("lzcnt {0}, {0}", inout(reg) word, options(pure, nomem, nostack))
            };
            word as u8
        };
        lzcnt(word) ^ lzcnt(u64::MAX)
    }
    #[cfg(not(all(target_arch = "x86_64", not(feature = "portable"))))]
    (word.leading_zeros() as u8)
}

/// Asks for a byte's cache line without waiting for it.
#[inline(always)]
pub(crate) fn prefetch(_address: *const u8) {
    #[cfg(all(target_arch = "x86_64", not(feature = "portable")))]
    // SAFETY: every x86-64 has the instruction, which can't fault.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_address.cast());
    }
}

/// Hashes integers into buckets, all of which are at least `floor` already.
pub(crate) fn insert_integers<T: Integer>(
    buckets: &mut [u8],
    precision: Precision,
    floor: u8,
    values: &[T],
) {
    dispatch!(
        avx512::insert_integers(buckets, precision, floor, values),
        insert_without_avx512(buckets, precision, floor, values)
    )
}

fn insert_without_avx512<T: Integer>(
    buckets: &mut [u8],
    precision: Precision,
    floor: u8,
    values: &[T],
) {
    dispatch!(sieve::insert_integers(buckets, precision, floor, values))
}
