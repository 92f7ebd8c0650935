//! Types whose hash follows from their stored bytes alone, so that any thread can take it.

use std::ffi::CStr;
use std::net::IpAddr;

use hll_core::{canonical, hash};
use pgrx::pg_sys::{self, Datum};

use super::text::without_padding;
use crate::pg::datum::varlena::in_place;

/// PostgreSQL counts from 2000-01-01, and the hash from 1970-01-01.
const EPOCH_DAYS: i64 = 10_957;
const EPOCH_MICROSECONDS: i64 = EPOCH_DAYS * 86_400_000_000;

/// How a value is stored, as far as its hash depends on that.
#[derive(Clone, Copy, PartialEq)]
pub enum Plain {
    /// `bigint`, and the other types that are stored as one 64-bit number.
    Int8,
    Int4,
    /// `bytea`, and text that is UTF-8.
    Bytes,
    Uuid,
    Int2,
    /// `oid`, and the other types that are stored as an unsigned 32-bit number.
    Oid,
    Bool,
    Date,
    Timestamp,
    Float4,
    Float8,
    Time,
    TimeWithZone,
    Interval,
    MacAddress,
    LongMacAddress,
    BitString,
    /// The one-byte `"char"`.
    Char,
    TupleId,
    AccessItem,
    Name,
    PaddedText,
    Numeric,
    Network,
}

impl Plain {
    /// [`hash_in_place`](Self::hash_in_place) for the commonest types, which can't panic.
    ///
    /// # Safety
    /// `datum` is of this type.
    #[inline(always)]
    pub unsafe fn hash_quickly(self, datum: Datum) -> Option<u64> {
        // Plain branches, since a `match` would become a jump table, which costs more than the
        // hash.
        if let Self::Int8 | Self::Int4 = self {
            let word = datum.value() as i64;
            return Some(hash::integer(if self == Self::Int8 {
                word
            } else {
                (word as i32).into()
            }));
        }
        // SAFETY: the datum is of this type.
        unsafe { self.hash_string(datum) }
    }

    /// # Safety
    /// `datum` is of this type.
    #[inline(never)]
    unsafe fn hash_string(self, datum: Datum) -> Option<u64> {
        match self {
            // SAFETY: text and bytea are of variable length.
            Self::Bytes => unsafe { in_place(datum) }.map(hash::bytes),
            // SAFETY: a uuid points to 16 bytes.
            Self::Uuid => Some(hash::bytes(&unsafe { read::<[u8; 16]>(datum, 0) })),
            _ => None,
        }
    }

    /// `None` if the value is compressed or stored out of line.
    ///
    /// # Safety
    /// `datum` is of this type.
    #[inline]
    pub unsafe fn hash_in_place(self, datum: Datum) -> Option<u64> {
        let word = datum.value() as i64;
        // SAFETY: each arm reads its own type. The offsets are those of PostgreSQL's on-disk formats.
        Some(unsafe {
            match self {
                Self::Int8 | Self::Int4 | Self::Bytes | Self::Uuid => self.hash_quickly(datum)?,
                Self::Int2 => hash::integer((word as i16).into()),
                Self::Oid => hash::integer((word as u32).into()),
                Self::Bool => hash::integer((word as u8 != 0).into()),
                Self::Date => hash::integer(i64::from(word as i32) + EPOCH_DAYS),
                Self::Timestamp => hash::integer(word.wrapping_add(EPOCH_MICROSECONDS)),
                Self::Float4 => canonical::float(f32::from_bits(word as u32).into()),
                Self::Float8 => canonical::float(f64::from_bits(word as u64)),
                Self::Time => canonical::time(word),
                Self::TimeWithZone => {
                    canonical::time_with_zone(read(datum, 0), -read::<i32>(datum, 8))
                }
                Self::Interval => {
                    canonical::interval(read(datum, 12), read(datum, 8), read(datum, 0))
                }
                Self::MacAddress => canonical::mac_address(read(datum, 0)),
                Self::LongMacAddress => canonical::long_mac_address(read(datum, 0)),
                Self::BitString => hash_bit_string(in_place(datum)?),
                Self::Char => hash::bytes(&[word as u8][..usize::from(word as u8 != 0)]),
                Self::TupleId => hash_tuple_id(read(datum, 0)),
                Self::AccessItem => hash_access_item(read(datum, 0)),
                Self::Name => hash::bytes(CStr::from_ptr(datum.cast_mut_ptr()).to_bytes()),
                Self::PaddedText => hash::bytes(without_padding(in_place(datum)?)),
                Self::Numeric => hash_numeric(in_place(datum)?),
                Self::Network => hash_network(in_place(datum)?),
            }
        })
    }
}

/// # Safety
/// `datum` points to a value that holds a `T` at this offset.
#[inline(always)]
unsafe fn read<T>(datum: Datum, offset: usize) -> T {
    // SAFETY: the value holds a `T` there, which may be unaligned.
    unsafe { datum.cast_mut_ptr::<u8>().add(offset).cast::<T>().read_unaligned() }
}

/// Reads the on-disk format, which pg_upgrade keeps fixed; numeric.c describes it.
fn hash_numeric(stored: &[u8]) -> u64 {
    let words = stored.as_chunks().0;
    let header = u16::from_ne_bytes(words[0]);
    let (negative, weight, groups) = match header >> 12 {
        0xd => return canonical::float(f64::INFINITY),
        0xf => return canonical::float(f64::NEG_INFINITY),
        0xc.. => return canonical::float(f64::NAN),
        // The short form keeps a signed weight in its low seven bits.
        0x8.. => (header & 0x2000 != 0, (header << 9) as i16 >> 9, &words[1..]),
        _ => (header & 0x4000 != 0, i16::from_ne_bytes(words[1]), &words[2..]),
    };
    canonical::decimal(negative, weight.into(), groups.iter().copied().map(u16::from_ne_bytes))
}

fn hash_bit_string(stored: &[u8]) -> u64 {
    let (len, packed) = stored.split_first_chunk().expect("a bit string starts with its length");
    canonical::bit_string(u32::from_ne_bytes(*len), packed)
}

fn hash_tuple_id([block_high, block_low, offset]: [u16; 3]) -> u64 {
    hash::integer(i64::from(block_high) << 32 | i64::from(block_low) << 16 | i64::from(offset))
}

/// The mask's upper half holds the grant options. PostgreSQL 16 widened it from 32 bits to 64.
fn hash_access_item(item: pg_sys::AclItem) -> u64 {
    let half = pg_sys::AclMode::BITS / 2;
    let [privileges, grant_options] =
        [item.ai_privs << half >> half, item.ai_privs >> half].map(|mask| u128::from(mask) as u32);
    canonical::access_item(
        item.ai_grantee.into(),
        item.ai_grantor.into(),
        privileges,
        grant_options,
    )
}

fn hash_network(stored: &[u8]) -> u64 {
    const IPV4_FAMILY: u8 = libc::AF_INET as u8;
    let address = match stored {
        [IPV4_FAMILY, _, octets @ ..] => octets.first_chunk::<4>().copied().map(IpAddr::from),
        _ => stored[2..].first_chunk::<16>().copied().map(IpAddr::from),
    };
    canonical::network(address.expect("an inet holds a whole address"), stored[1])
}

/// # Safety
/// `number` is valid and not toasted.
pub(super) unsafe fn hash_json_number(number: pg_sys::Numeric) -> u64 {
    // SAFETY: the number isn't toasted, so its bytes follow its header.
    hash_numeric(unsafe { pgrx::varlena::varlena_to_byte_slice(number.cast()) })
}
