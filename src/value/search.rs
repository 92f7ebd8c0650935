//! `tsvector` and `tsquery`, whose layouts are in PostgreSQL's ts_type.h.

use hll_core::canonical::{self, SearchDocument, Sequence};
use pgrx::pg_sys::{self, Datum, QueryItem, WordEntry};

use super::text::Encoding;
use crate::pg::backend::Backend;
use crate::pg::datum::varlena::Detoasted;

/// Both types hold a count, that many items, and then the words that the items point to.
///
/// # Safety
/// The value is aligned, and its items are `T`s.
unsafe fn items_and_words<T>(value: &Detoasted) -> (&[T], &[u8]) {
    let (count, rest) = value.split_first_chunk().expect("it starts with a count");
    let count = u32::from_ne_bytes(*count) as usize;
    let (items, words) = rest.split_at(count * size_of::<T>());
    // SAFETY: the bytes are those of `count` items, and start 8 bytes into an aligned value.
    (unsafe { std::slice::from_raw_parts(items.as_ptr().cast(), count) }, words)
}

/// # Safety
/// `datum` is a `tsvector`.
pub unsafe fn hash_document(backend: Backend, datum: Datum, encoding: Encoding) -> u64 {
    // SAFETY: a tsvector is of variable length.
    let value = unsafe { Detoasted::aligned(datum) };
    // SAFETY: a tsvector's items are word entries.
    let (entries, words) = unsafe { items_and_words::<WordEntry>(&value) };
    let mut document = SearchDocument::default();
    for entry in entries {
        backend.check_interrupts();
        let (start, len) = (entry.pos() as usize, entry.len() as usize);
        // A lexeme's positions follow it at an even offset, led by their number.
        let after = words.get((start + len).next_multiple_of(2)..).unwrap_or_default();
        let mut numbers = after.as_chunks().0.iter().copied().map(u16::from_ne_bytes);
        let count = if entry.haspos() == 0 { 0 } else { numbers.next().unwrap_or(0) };
        document.push(encoding.hash(&words[start..][..len]), numbers.take(count.into()));
    }
    document.finish()
}

/// The hash of a query. It ignores a word's weights and its prefix flag, as the type's `=` does.
///
/// # Safety
/// `datum` is a `tsquery`.
pub unsafe fn hash_query(backend: Backend, datum: Datum, encoding: Encoding) -> u64 {
    // SAFETY: a tsquery is of variable length.
    let value = unsafe { Detoasted::aligned(datum) };
    // SAFETY: a tsquery's items are query items.
    let (items, words) = unsafe { items_and_words::<QueryItem>(&value) };
    let mut query = Sequence::search_query();
    for item in items {
        backend.check_interrupts();
        // SAFETY: every item starts with `type_`, which says which field of the union is set.
        query.push(Some(unsafe {
            if item.type_ as u32 == pg_sys::QI_VAL {
                let word = &item.qoperand;
                encoding.hash(&words[word.distance() as usize..][..word.length() as usize])
            } else {
                hash_operator(item.qoperator)
            }
        }));
    }
    query.finish()
}

fn hash_operator(operator: pg_sys::QueryOperator) -> u64 {
    match operator.oper as u32 {
        pg_sys::OP_NOT => canonical::search_operator(b'!', 0),
        pg_sys::OP_AND => canonical::search_operator(b'&', 0),
        pg_sys::OP_OR => canonical::search_operator(b'|', 0),
        pg_sys::OP_PHRASE => canonical::search_operator(b'<', operator.distance),
        other => unreachable!("a stored tsquery has no operator {other}"),
    }
}
