//! Single instructions that Rust has no fast portable name for.

/// The leading zeros of a word that isn't 0.
#[inline(always)]
pub(crate) fn leading_zeros(word: u64) -> u8 {
    cfg_select! {
        all(target_arch = "x86_64", not(feature = "portable")) => {
            // Code for every x86-64 has to use BSR, which is slow on AMD, so this asks for LZCNT.
            let lzcnt = |mut word: u64| {
                // SAFETY: every x86-64 runs this, and it touches only the register and the flags.
                unsafe {
                    std::arch::asm!("lzcnt {0}, {0}", inout(reg) word, options(pure, nomem, nostack))
                };
                word as u8
            };
            // An old processor runs LZCNT as BSR, whose result is the count xor 63. The second call
            // gives 63 on such a processor and 0 on any other, so the xor is right on both.
            lzcnt(word) ^ lzcnt(u64::MAX)
        }
        _ => word.leading_zeros() as u8,
    }
}

/// Asks for a byte's cache line without waiting for it, where the processor can. Any address will do.
#[inline(always)]
pub fn prefetch(address: *const u8) {
    cfg_select! {
        all(target_arch = "x86_64", not(feature = "portable")) => {
            use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            let address = address.cast();
            // SAFETY: every x86-64 has the instruction, which can't fault.
            unsafe { _mm_prefetch::<_MM_HINT_T0>(address) }
        }
        _ => _ = address,
    }
}
