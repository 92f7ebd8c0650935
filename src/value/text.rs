//! Text in the database's encoding, hashed as UTF-8.

use std::ffi::{CStr, c_char};

use allocator_api2::vec::Vec;
use hll_core::hash;
use pgrx::pg_sys::pg_enc::{PG_LATIN1, PG_SQL_ASCII, PG_UTF8};
use pgrx::pg_sys::{self, Datum, InvalidOid, Oid};

use crate::pg::backend::Backend;
use crate::pg::datum::varlena::Detoasted;
use crate::pg::error::guard::guarded;
use crate::pg::error::report;
use crate::pg::memory::Palloc;
use crate::pg::server;

const LOWER_TEXT: Oid = Oid::from_u32(870);
const ENUM_OUT: Oid = Oid::from_u32(pg_sys::F_ENUM_OUT);
/// PostgreSQL's bound on the bytes that a conversion writes for each one that it reads.
const MAX_CONVERSION_GROWTH: usize = 4;

unsafe extern "C-unwind" {
    fn FindDefaultConversion(namespace: Oid, from: i32, to: i32) -> Oid;
}

/// How a text value is stored.
#[derive(Clone, Copy)]
pub enum Form {
    Varying,
    Padded,
    CString,
}

/// What it takes to get UTF-8 from the database's text.
#[derive(Clone, Copy)]
pub enum Encoding {
    /// No conversion: the text is UTF-8, or SQL_ASCII, whose real encoding is unknown.
    AsItIs,
    /// The encoding's number, and the function that converts from it, if there is one.
    Other(i32, Oid, Backend),
}

impl Encoding {
    /// The current database's encoding.
    pub fn of_database(backend: Backend) -> Self {
        // SAFETY: these only read globals and catalogs, and the guard catches an error.
        unsafe {
            let encoding = pg_sys::GetDatabaseEncoding();
            if [PG_UTF8 as i32, PG_SQL_ASCII as i32].contains(&encoding) {
                return Self::AsItIs;
            }
            // The built-in conversion, since any other would make the hash depend on search_path.
            let find = || {
                FindDefaultConversion(pg_sys::PG_CATALOG_NAMESPACE.into(), encoding, PG_UTF8 as i32)
            };
            Self::Other(encoding, guarded(find), backend)
        }
    }

    /// Whether each text is known to have a UTF-8 form of its own. Most encodings have bytes that
    /// stand for no character, such as WIN1252's 0x81, and a database stores them all the same.
    pub fn takes_all_text(self) -> bool {
        match self {
            Self::AsItIs => true,
            Self::Other(encoding, ..) => encoding == PG_LATIN1 as i32,
        }
    }

    /// The hash of the text's UTF-8 form.
    pub fn hash(self, text: &[u8]) -> u64 {
        match self {
            Self::Other(encoding, conversion, backend) if !text.is_ascii() => {
                hash_converted(backend, text, encoding, conversion)
            }
            _ => hash::bytes(text),
        }
    }

    /// # Safety
    /// `datum` is text in this form.
    pub unsafe fn hash_datum(self, form: Form, datum: Datum) -> u64 {
        // SAFETY: the form says how the datum is stored.
        unsafe {
            match form {
                Form::Varying => self.hash(&Detoasted::packed(datum)),
                Form::Padded => self.hash(without_padding(&Detoasted::packed(datum))),
                Form::CString => self.hash(CStr::from_ptr(datum.cast_mut_ptr()).to_bytes()),
            }
        }
    }

    /// Lowers the case as citext's own comparison does: by the database's default collation.
    ///
    /// # Safety
    /// `datum` is stored as `text`.
    pub unsafe fn hash_lowered(self, datum: Datum) -> u64 {
        // SAFETY: the datum is a text, which lower() takes. It returns a new value.
        unsafe {
            let whole = Detoasted::packed(datum);
            let text = whole.as_ptr::<u8>().into();
            self.hash(&Detoasted::owning(server::OidFunctionCall1Coll(
                LOWER_TEXT,
                pg_sys::DEFAULT_COLLATION_OID,
                text,
            )))
        }
    }

    /// # Safety
    /// `datum` is of an enum type.
    pub unsafe fn hash_label(self, datum: Datum) -> u64 {
        // SAFETY: enum_out takes any enum, and returns a new C string.
        unsafe {
            let label = server::OidFunctionCall1Coll(ENUM_OUT, InvalidOid, datum);
            let hash = self.hash_datum(Form::CString, label);
            server::pfree(label.cast_mut_ptr());
            hash
        }
    }
}

/// The text less the trailing spaces that `char(n)` ignores.
pub fn without_padding(text: &[u8]) -> &[u8] {
    &text[..text.iter().rposition(|&byte| byte != b' ').map_or(0, |last| last + 1)]
}

fn hash_converted(backend: Backend, text: &[u8], encoding: i32, conversion: Oid) -> u64 {
    if conversion == InvalidOid {
        report::unsupported(
            "this database's encoding has no conversion to UTF-8",
            Some("Hash a bytea instead."),
        );
    }
    let mut converted: Vec<c_char, _> =
        Vec::with_capacity_in(text.len() * MAX_CONVERSION_GROWTH + 1, Palloc::new(backend));
    // SAFETY: a conversion reads `len` bytes, and writes a C string that fits the buffer or raises an
    // error. PostgreSQL 13's take no last argument, and never look at it.
    unsafe {
        let (from, to, len) = (encoding.into(), (PG_UTF8 as i32).into(), text.len().into());
        let (source, target, no_error) =
            (text.as_ptr().into(), converted.as_mut_ptr().into(), false.into());
        server::OidFunctionCall6Coll(
            conversion, InvalidOid, from, to, source, target, len, no_error,
        );
        hash::bytes(CStr::from_ptr(converted.as_ptr()).to_bytes())
    }
}
