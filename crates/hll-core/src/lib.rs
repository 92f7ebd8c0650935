//! HyperLogLog in Criteo's synopsis format, with no knowledge of PostgreSQL.
//!
//! A value becomes a hash ([`hash`], [`canonical`]), hashes become a [`Sketch`], and a sketch
//! becomes an estimate or stored bytes, which are read back as a [`Synopsis`]. [`Packing`] chooses
//! between Criteo's forms and the compact one, and [`postgresql_hll`] converts that extension's sketches.
//!
//! ```
//! use hll_core::{Packing, Precision, Sketch, Synopsis, hash};
//!
//! let mut monday = Sketch::new(Precision::DEFAULT, Packing::DEFAULT);
//! for user in [1, 2, 3, 2] {
//!     monday.insert(hash::integer(user));
//! }
//! let stored = monday.to_bytes();
//!
//! let mut week = Sketch::empty();
//! week.merge_synopsis(&Synopsis::parse(&stored)?, None)?;
//! assert_eq!(week.count(), 3);
//! # Ok::<(), hll_core::Error>(())
//! ```

#![deny(missing_docs)]

mod buffer;
pub mod bulk;
pub mod canonical;
mod cpu;
mod error;
pub mod estimate;
mod estimator;
mod format;
pub mod hash;
mod integer;
mod kind;
mod overlap;
mod params;
mod pcsa;
pub mod postgresql_hll;
mod recordinality;
mod simd;
mod sketch;
mod window;

pub use allocator_api2::alloc::Global;
pub use buffer::OUT_OF_MEMORY;
pub use cpu::prefetch;
pub use error::{Damage, Error};
pub use estimator::clipping::Saturation;
pub use format::{EMPTY_SYNOPSIS, Synopsis, is_synopsis, without_type};
pub use kind::ValueKind;
pub use params::{Packing, Precision};
pub use pcsa::Pcsa;
pub use recordinality::Recordinality;
pub use simd::{copy_past_caches, hash_integers};
pub use sketch::{DeferringSketch, Form, Info, Sketch};
pub use window::SlidingUnion;
