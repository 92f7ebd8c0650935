//! To and from the sketches of postgresql-hll.
//!
//! It takes a register's number from a hash's low bits, and a rank from the trailing zeros of the rest.
//! That is our rule with the hash's bits reversed, so its registers are our buckets in another order.
//!
//! ```
//! use hll_core::postgresql_hll::{self, Modifiers};
//! use hll_core::hash;
//!
//! // What hll_add_agg(hll_hash_bigint(v)) stores for the one value 1.
//! let stored = [0x12, 0x8b, 0x7f, 0x00, 0x44, 0x03, 0xb7, 0xfb, 0x05, 0xc4, 0x4a];
//! let mut sketch = postgresql_hll::import(&stored)?.sketch;
//! for user in [1_i64, 2] {
//!     sketch.insert(hash::murmur3(&user.to_le_bytes(), 0));
//! }
//! assert_eq!(sketch.count(), 2);
//! let handed_back = postgresql_hll::export(&sketch, Modifiers::new(11, 5, -1, 1)?)?.bytes;
//! # assert_eq!(handed_back.len(), 7);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use allocator_api2::alloc::{Allocator, Global};

use crate::estimator::clipping::ceiling_is_crowded;
pub use crate::format::postgresql_hll::Damage;
use crate::format::postgresql_hll::{Body, Fields, Shape, Stored, write};
use crate::{Precision, Saturation, Sketch, ValueKind, buffer, simd};

/// Why a sketch can't be imported or exported.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The bytes are not a sketch.
    #[error("invalid postgresql-hll sketch: {0}")]
    Damaged(#[from] Damage),
    /// The sketch stands for an unknown set.
    #[error("cannot import a postgresql-hll sketch of the undefined form")]
    Undefined,
    /// The sketch has fewer registers than any synopsis has buckets.
    #[error("cannot import a postgresql-hll sketch with log2m {0}: the lowest precision is 4")]
    TooFewRegisters(u8),
    /// A modifier is one that postgresql-hll refuses.
    #[error("{name} must be {allowed}, not {value}")]
    Modifier {
        /// The modifier's name.
        name: &'static str,
        /// What it may be, in words.
        allowed: &'static str,
        /// What it was.
        value: i64,
    },
    /// An export was asked for with more registers than the sketch has buckets.
    #[error("cannot export a synopsis of precision {stored} with log2m {log2m}")]
    PrecisionTooLow {
        /// The sketch's precision.
        stored: Precision,
        /// What was asked for.
        log2m: u8,
    },
    /// The sketch holds native hashes, which postgresql-hll would count apart from its own.
    #[error("only a synopsis of Murmur3 hashes can be exported to postgresql-hll")]
    NotMurmur3,
}

/// The result of [`import`].
#[derive(Clone)]
#[non_exhaustive]
pub struct Imported {
    /// A sketch of Murmur3 hashes.
    pub sketch: Sketch,
    /// Set if the registers were so narrow that the count is over 1% too low.
    pub saturation: Option<Saturation>,
}

/// The result of [`export`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Exported {
    /// A value of the type `hll`.
    pub bytes: Vec<u8>,
    /// Set if the registers are so narrow that the count is over 1% too low.
    pub saturation: Option<Saturation>,
}

/// The four modifiers of the type `hll`. postgresql-hll merges only sketches that agree in all of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Modifiers {
    shape: Shape,
    /// As the header has it: 63 for automatic, 0 for none, or else 1 + its logarithm.
    expthresh: u8,
    sparseon: bool,
}

impl Modifiers {
    /// The modifiers of `hll(log2m, regwidth, expthresh, sparseon)`. Its defaults are 11, 5, -1 and 1.
    pub fn new(log2m: i64, regwidth: i64, expthresh: i64, sparseon: i64) -> Result<Self, Error> {
        let require = |is_allowed: bool, name, allowed, value| {
            if is_allowed { Ok(()) } else { Err(Error::Modifier { name, allowed, value }) }
        };
        require((4..=17).contains(&log2m), "log2m", "between 4 and 17", log2m)?;
        require((1..=7).contains(&regwidth), "regwidth", "between 1 and 7", regwidth)?;
        let is_threshold =
            (-1..=8192).contains(&expthresh) && expthresh.unsigned_abs().count_ones() <= 1;
        require(is_threshold, "expthresh", "-1, 0 or a power of two up to 8192", expthresh)?;
        require((0..=1).contains(&sparseon), "sparseon", "0 or 1", sparseon)?;
        Ok(Self {
            shape: Shape { log2m: log2m as u8, regwidth: regwidth as u8 },
            expthresh: if expthresh == -1 { 63 } else { 64 - expthresh.leading_zeros() as u8 },
            sparseon: sparseon == 1,
        })
    }
}

/// Reads a value of the type `hll`, in any form. The precision is its `log2m`, or 18 if that is higher.
pub fn import(bytes: &[u8]) -> Result<Imported, Error> {
    let Stored { shape, body } = Stored::parse(bytes)?;
    let precision = Precision::new(shape.log2m.min(Precision::MAX.get()).into())
        .map_err(|_| Error::TooFewRegisters(shape.log2m))?;
    let mut sketch = Sketch::for_values(ValueKind::Murmur3, precision, None, Global)
        .expect("it names no packing");
    let on_ceiling = match body {
        Body::Undefined => return Err(Error::Undefined),
        Body::Explicit(hashes) => {
            let hashes = hashes.iter().map(|&hash| i64::from_be_bytes(hash));
            if !hashes.clone().is_sorted_by(|earlier, later| earlier < later) {
                return Err(Damage::Order.into());
            }
            sketch.insert_all(hashes.map(|hash| ValueKind::Murmur3.orient(hash as u64)));
            0
        }
        Body::Sparse(fields) => import_sparse(&mut sketch, fields, shape)?,
        Body::Full(fields) => import_full(&mut sketch, &fields.registers(shape), shape)?,
    };
    Ok(Imported { sketch, saturation: saturation(on_ceiling, shape) })
}

/// Writes a sketch of Murmur3 hashes as a value of the type `hll`, lowered to its `log2m`.
///
/// The result is never in the explicit form, which needs whole hashes. A sketch keeps only their
/// first bits.
pub fn export<A: Allocator + Clone>(
    sketch: &Sketch<A>,
    modifiers: Modifiers,
) -> Result<Exported, Error> {
    sketch.kind_with(ValueKind::Murmur3).map_err(|_| Error::NotMurmur3)?;
    let Modifiers { shape, expthresh, sparseon } = modifiers;
    let precision = Precision::new(shape.log2m.into()).expect("the modifiers are valid");
    let registers = if sketch.is_empty() {
        Vec::new()
    } else if sketch.precision() < precision {
        return Err(Error::PrecisionTooLow { stored: sketch.precision(), log2m: shape.log2m });
    } else {
        let mut lowered = sketch.clone();
        lowered.lower_precision(precision);
        in_reversed_order(&lowered.buckets())
    };
    Ok(Exported {
        bytes: write(&registers, shape, u8::from(sparseon) << 6 | expthresh, sparseon),
        saturation: saturation(simd::count_at_least(&registers, shape.ceiling()), shape),
    })
}

/// Checks the sparse form and fills `sketch` from it. Returns how many registers are on the ceiling.
fn import_sparse(sketch: &mut Sketch, fields: Fields, shape: Shape) -> Result<usize, Damage> {
    let set = fields.iter().map(|field| (field >> shape.regwidth, field as u8 & shape.ceiling()));
    let (mut lowest_number, mut on_ceiling) = (0, 0);
    for (number, rank) in set.clone() {
        shape.check_rank(rank)?;
        if number < lowest_number {
            return Err(Damage::Order);
        }
        lowest_number = number + 1;
        on_ceiling += usize::from(rank == shape.ceiling());
    }
    sketch.insert_inexact(set.map(|(number, rank)| hash_that_sets(number, rank, shape)));
    Ok(on_ceiling)
}

/// Like [`import_sparse`], for the full form.
fn import_full(sketch: &mut Sketch, registers: &[u8], shape: Shape) -> Result<usize, Damage> {
    shape.check_rank(registers.iter().copied().fold(1, u8::max))?;
    if registers.len() == sketch.precision().buckets() {
        sketch.load_buckets(&in_reversed_order(registers)).expect("the ranks have been checked");
    } else {
        for (&rank, number) in registers.iter().zip(0..).filter(|&(&rank, _)| rank != 0) {
            sketch.insert_inexact([hash_that_sets(number, rank, shape)].into_iter());
        }
    }
    Ok(simd::count_at_least(registers, shape.ceiling()))
}

/// An oriented hash that gives a register this rank.
fn hash_that_sets(number: u64, rank: u8, shape: Shape) -> u64 {
    ValueKind::Murmur3.orient(number | 1 << (shape.log2m + rank - 1))
}

fn saturation(on_ceiling: usize, shape: Shape) -> Option<Saturation> {
    ceiling_is_crowded(on_ceiling, shape.registers()).then_some(Saturation::Regwidth)
}

/// Moves each rank to the position whose number has its own number's bits reversed. That turns
/// registers into buckets, and back. There are at least 16, and a power of two.
fn in_reversed_order(ranks: &[u8]) -> Vec<u8> {
    let reversed = |number: usize, count: usize| {
        (usize::from((number as u16).reverse_bits()) * count) >> u16::BITS
    };
    let mut reordered = buffer::zeroed(ranks.len());
    if ranks.len() < 256 {
        reordered
            .iter_mut()
            .enumerate()
            .for_each(|(number, rank)| *rank = ranks[reversed(number, ranks.len())]);
        return reordered;
    }
    // Reversing a number swaps its high four bits with its low four. So the ranks whose numbers share
    // their middle bits make a square of 16 by 16, which is transposed.
    let (source, target) = (ranks.as_chunks::<16>().0, reordered.as_chunks_mut::<16>().0);
    let squares = ranks.len() / 256;
    for middle in 0..squares {
        let square = std::array::from_fn(|row| source[reversed(row, 16) * squares + middle]);
        for (row, ranks) in transposed(square).into_iter().enumerate() {
            target[reversed(row, 16) * squares + reversed(middle, squares)] = ranks;
        }
    }
    reordered
}

/// Interleaving the two halves four times transposes a square, and compiles to vector instructions.
fn transposed(mut square: [[u8; 16]; 16]) -> [[u8; 16]; 16] {
    for _ in 0..4 {
        let before = square;
        let (first, second) = before.as_flattened().split_at(128);
        for ((pair, &first), &second) in
            square.as_flattened_mut().as_chunks_mut().0.iter_mut().zip(first).zip(second)
        {
            *pair = [first, second];
        }
    }
    square
}
