//! The dense layout. It lists the ranks, commonest first, and codes each bucket's place in that list.

use std::cmp::Reverse;

use super::bits::BitWriter;
use crate::format::HEADER_LEN;
use crate::simd::{self, Coded, RankCounts};
use crate::{Damage, Precision, ValueKind, buffer, cpu};

/// Every bucket, coded.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CodedDense<'a> {
    pub(crate) precision: Precision,
    coded: Coded<'a>,
}

impl<'a> CodedDense<'a> {
    /// Checks a body without decoding it, which would double the cost of a merge.
    pub(in crate::format) fn parse(
        body: &'a [u8],
        precision: Precision,
        kind: ValueKind,
    ) -> Result<Self, Damage> {
        let coded = split(body, precision).ok_or(Damage::Code)?;
        let max = kind.max_rank(precision);
        if let Some(&rank) = coded.ranks.iter().find(|&&rank| rank > max) {
            return Err(Damage::Rank { rank: rank.into(), max });
        }
        let is_whole = coded.unary.last().is_some_and(|&last| last != 0)
            && simd::count_unary(coded.unary, coded.unary_limit()) == Some(precision.buckets());
        if is_whole && has_set_bucket(coded) {
            Ok(Self { precision, coded })
        } else {
            Err(Damage::Code)
        }
    }

    /// Raises each of `buckets`, which are of the same precision, to its rank here.
    pub(crate) fn merge_into(self, buckets: &mut [u8]) {
        assert_eq!(buckets.len(), self.precision.buckets());
        simd::merge_coded(buckets, self.coded);
    }

    pub(crate) fn to_vec(self) -> Vec<u8> {
        let mut buckets = buffer::zeroed(self.precision.buckets());
        self.merge_into(&mut buckets);
        buckets
    }

    /// The synopsis, but for its header, or `None` if it would not be shorter than `limit`.
    pub(super) fn write(buckets: &[u8], limit: usize) -> Option<Vec<u8>> {
        let mut counts: RankCounts = [0; 64];
        simd::count_ranks(buckets, &mut counts);
        let mut ranks: Vec<u8> = (0..64).filter(|&rank| counts[usize::from(rank)] != 0).collect();
        ranks.sort_by_key(|&rank| Reverse(counts[usize::from(rank)]));
        let mut places = [0; 64];
        ranks.iter().zip(0..).for_each(|(&rank, place)| places[usize::from(rank)] = place);

        let len_with = |low_bits: usize| {
            let unary_bits = |(place, &rank): (usize, &u8)| {
                counts[usize::from(rank)] as usize * ((place >> low_bits) + 1)
            };
            HEADER_LEN
                + 2
                + ranks.len().next_multiple_of(1 << low_bits)
                + low_bits * buckets.len() / 8
                + ranks.iter().enumerate().map(unary_bits).sum::<usize>().div_ceil(8)
        };
        let low_bits =
            usize::from(ranks.len() > Coded::MAX_UNARY_LIMIT || len_with(1) < len_with(0));
        let len = len_with(low_bits);
        if len >= limit {
            return None;
        }
        // With a low bit the list comes in pairs, so that any place within the last pair is valid.
        ranks.resize(ranks.len().next_multiple_of(1 << low_bits), ranks[ranks.len() - 1]);

        let mut bytes: Vec<u8> = buffer::zeroed(len + BitWriter::SLACK);
        let (list, planes) = bytes[HEADER_LEN..].split_at_mut(2 + ranks.len());
        list[..2].copy_from_slice(&[low_bits as u8, ranks.len() as u8]);
        list[2..].copy_from_slice(&ranks);
        let (lows, unary) = planes.split_at_mut(low_bits * buckets.len() / 8);
        write_planes(buckets, &places, lows, BitWriter::new(unary));
        bytes.truncate(len);
        Some(bytes)
    }
}

/// The parts of a body, or `None` if its first two bytes are wrong or it is too short for them.
fn split(body: &[u8], precision: Precision) -> Option<Coded<'_>> {
    let (&[low_bits @ (0 | 1), len], rest) = body.split_first_chunk()? else { return None };
    let (ranks, planes) = rest.split_at_checked(len.into())?;
    let (lows, unary) = planes.split_at_checked(usize::from(low_bits) * precision.buckets() / 8)?;
    let coded = Coded { ranks, lows, unary };
    let is_valid = len.is_multiple_of(1 << low_bits)
        && (1..=Coded::MAX_UNARY_LIMIT).contains(&coded.unary_limit());
    is_valid.then_some(coded)
}

/// In any synopsis that we write, a quarter of the buckets are set, so this ends after a few.
fn has_set_bucket(coded: Coded) -> bool {
    let (mut bucket, mut high) = (0, 0);
    for position in 0..8 * coded.unary.len() {
        if coded.unary[position / 8] >> (position % 8) & 1 == 0 {
            high += 1;
        } else if coded.rank_of(bucket, high) == 0 {
            (bucket, high) = (bucket + 1, 0);
        } else {
            return true;
        }
    }
    false
}

/// Codes the place that `places` gives each bucket's rank. `lows` is empty if there is no low bit.
fn write_planes(buckets: &[u8], places: &[u8; 64], lows: &mut [u8], mut unary: BitWriter) {
    let low_bits = u8::from(!lows.is_empty());
    let mut codes = buffer::zeroed(buckets.len() / 8);
    simd::code_groups(buckets, places, lows, &mut codes);
    for (group, &codes) in buckets.as_chunks::<8>().0.iter().zip(&codes) {
        if codes != 0 {
            unary.push(codes, 64 - u32::from(cpu::leading_zeros(codes)));
        } else {
            group
                .iter()
                .for_each(|&rank| unary.push_unary((places[usize::from(rank)] >> low_bits).into()));
        }
    }
}
