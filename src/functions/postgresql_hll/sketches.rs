//! `hll_from_postgresql_hll` and `hll_to_postgresql_hll`.

use hll_core::Sketch;
use hll_core::postgresql_hll::{self, Damage, Error, Modifiers};
use pgrx::PgSqlErrorCode;
use pgrx::pg_sys::{self, Datum, InvalidOid, Oid};

use crate::arguments::{Stored, required, required_integer};
use crate::hints::Warnings;
use crate::pg::call::{Call, CallSite, VarlenaAt};
use crate::pg::catalog;
use crate::pg::datum::Storage;
use crate::pg::datum::varlena::{Detoasted, Varlena, bytea};
use crate::pg::error::report;
use crate::pg::memory::{Palloc, collect};
use crate::pg::server;

export!(hll_ext_from_postgresql_hll = import);
export!(hll_ext_to_postgresql_hll = export);

/// postgresql-hll's own sketches are under 1 MB. Those of its Java twin can have more registers, and
/// a larger one would take too long to be read without a chance to cancel.
const MAX_SKETCH_LEN: usize = 8 << 20;

/// What a call site of the import remembers. It exists only if the argument is of variable length.
struct ImportSite {
    is_text: bool,
    warnings: Warnings,
}

impl ImportSite {
    fn new(call: Call) -> Self {
        let (backend, declared) = (call.backend(), call.type_of(0));
        if declared == InvalidOid {
            report::unsupported("could not determine the type of the sketch", None);
        }
        let base = catalog::base_type(backend, declared).0;
        let is_text = matches!(base, pg_sys::TEXTOID | pg_sys::VARCHAROID);
        let is_hll = || {
            let names = catalog::extension_type(backend, base);
            names.is_some_and(|(extension, name)| extension == "hll" && name == "hll")
                && Storage::of(backend, base).len == -1
        };
        if !(is_text || base == pg_sys::BYTEAOID || is_hll()) {
            report::raise(
                PgSqlErrorCode::ERRCODE_DATATYPE_MISMATCH,
                &format!(
                    "a value of type {} is not a sketch of postgresql-hll",
                    catalog::type_name(backend, declared)
                ),
                Some("Pass a value of its type hll, or the same bytes as a bytea."),
            );
        }
        Self { is_text, warnings: Warnings::default() }
    }
}

fn import(call: Call, mut site: CallSite<ImportSite>) -> Option<Datum> {
    let site = site.get_or_make(ImportSite::new);
    // SAFETY: the site was made only for a type of variable length.
    let mut bytes = fetch(unsafe { Varlena::new(call.datum(0)?) });
    if site.is_text {
        bytes = parse_bytea(&bytes, call.palloc());
    }
    let imported = postgresql_hll::import(&bytes).unwrap_or_else(|error| raise(&error));
    site.warnings.saturation(imported.saturation);
    Some(bytea(call.backend(), &imported.sketch.to_bytes()))
}

fn fetch(sketch: Varlena) -> Detoasted {
    let (bytes, len) = sketch.at_most(MAX_SKETCH_LEN);
    if len > MAX_SKETCH_LEN {
        let message = format!(
            "invalid postgresql-hll sketch: it has {len} bytes, more than the limit of {MAX_SKETCH_LEN}"
        );
        report::raise(PgSqlErrorCode::ERRCODE_INVALID_BINARY_REPRESENTATION, &message, None);
    }
    bytes
}

/// The text of an `hll` is that of a `bytea`. An untyped literal or parameter arrives as text too.
fn parse_bytea(text: &[u8], palloc: Palloc) -> Detoasted {
    const BYTEA_IN: Oid = Oid::from_u32(pg_sys::F_BYTEAIN);
    let text = collect(text.iter().copied().chain([0]), palloc);
    // SAFETY: byteain takes a C string, and returns a new bytea.
    unsafe {
        Detoasted::owning(server::OidFunctionCall1Coll(BYTEA_IN, InvalidOid, text.as_ptr().into()))
    }
}

fn export(
    call: Call,
    VarlenaAt(synopsis): VarlenaAt<0>,
    mut site: CallSite<WarnedOfClipping>,
) -> Option<Datum> {
    let modifiers = Modifiers::new(
        required_integer(call, 1, "log2m"),
        required_integer(call, 2, "regwidth"),
        required(call, 3, "expthresh").value() as i64,
        required_integer(call, 4, "sparseon"),
    );
    let modifiers = modifiers.unwrap_or_else(|error| raise(&error));
    let mut sketch = Sketch::empty_in(call.palloc());
    synopsis.into_iter().for_each(|value| Stored::fetch(value).merge_into(&mut sketch, None));
    let exported = postgresql_hll::export(&sketch, modifiers).unwrap_or_else(|error| raise(&error));
    if let Some(saturation) = exported.saturation {
        site.get_or_make(|_| {
            let hint = "Give a larger regwidth. The default, 5, serves up to billions of values.";
            report::warn(&saturation.to_string(), Some(hint));
            WarnedOfClipping
        });
    }
    Some(bytea(call.backend(), &exported.bytes))
}

/// Kept at a call site of the export, so that it warns only once.
struct WarnedOfClipping;

#[cold]
fn raise(error: &Error) -> ! {
    let code = match error {
        Error::Damaged(_) => PgSqlErrorCode::ERRCODE_INVALID_BINARY_REPRESENTATION,
        _ => PgSqlErrorCode::ERRCODE_INVALID_PARAMETER_VALUE,
    };
    let hint = match error {
        Error::Damaged(Damage::Synopsis) => {
            Some("It needs no conversion. Pass it to hll_estimate or hll_combine as it is.")
        }
        Error::Undefined => Some(
            "It stands for an unknown set. Replace it with NULL: in postgresql-hll, hll_type gives 0 for it.",
        ),
        Error::TooFewRegisters(_) => {
            Some("Build a synopsis from the values, with hll_create_synopsis(hll_murmur3(value)).")
        }
        Error::PrecisionTooLow { .. } => {
            Some("Give a log2m no higher than the synopsis's precision.")
        }
        Error::NotMurmur3 => {
            Some("Build the synopsis with hll_create_synopsis(hll_murmur3(value)).")
        }
        _ => None,
    };
    report::raise(code, &error.to_string(), hint)
}
