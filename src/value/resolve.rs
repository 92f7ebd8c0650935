//! Choosing a type's hasher from the catalogs.

use pgrx::pg_sys::{self, InvalidOid, Oid};

use super::refusal::Refusal;
use super::text::{Encoding, Form};
use super::{Hasher, Plain, RowHasher};
use crate::pg::backend::Backend;
use crate::pg::catalog::{self, TypeKind};
use crate::pg::datum::array::Layout;

impl Hasher {
    /// Raises an error for a type that can't be hashed. A row's columns are checked as rows come.
    pub fn resolve(backend: Backend, declared: Oid, collation: Oid) -> Self {
        Self::try_resolve(backend, declared, collation)
            .unwrap_or_else(|refusal| refusal.raise(backend))
    }

    fn try_resolve(backend: Backend, declared: Oid, collation: Oid) -> Result<Self, Refusal> {
        backend.check_stack_depth();
        if declared == InvalidOid {
            return Err(Refusal::UnknownType);
        }
        if let Some(plain) = plain(declared) {
            return Ok(Self::Plain(plain));
        }
        let member =
            |(declared, collation)| Self::try_resolve(backend, declared, collation).map(Box::new);
        let (base, kind) = catalog::base_type(backend, declared);
        let hasher = match (base, kind) {
            (_, TypeKind::Enum) => Self::Enum(Encoding::of_database(backend)),
            (_, TypeKind::Row) => Self::Row(RowHasher::default()),
            (_, TypeKind::Array { element }) => {
                Self::Array(Layout::of(backend, element), member((element, collation))?)
            }
            (base, TypeKind::Range(range) | TypeKind::Multirange(range))
                if !range.has_default_order() =>
            {
                return Err(Refusal::OwnOrder(base));
            }
            (_, TypeKind::Range(range)) => Self::Range(range, member(range.subtype())?),
            (_, TypeKind::Multirange(range)) => Self::Multirange(range, member(range.subtype())?),
            (base, TypeKind::Other) => Self::without_members(backend, base, collation)?,
        };
        // An extension's type has no order but its own, and its hasher was written for that one.
        if !matches!(hasher, Self::Citext(_) | Self::Murmur3)
            && catalog::has_own_order(backend, base)
        {
            return Err(Refusal::OwnOrder(base));
        }
        Ok(hasher)
    }

    /// Whether no text in a value can fail to convert. A row's columns are left to the caller.
    fn takes_all_text(&self) -> bool {
        match self {
            Self::Plain(_) | Self::Murmur3 | Self::Row(_) => true,
            Self::Converted(_, encoding)
            | Self::Citext(encoding)
            | Self::Enum(encoding)
            | Self::Jsonb(encoding)
            | Self::SearchDocument(encoding)
            | Self::SearchQuery(encoding) => encoding.takes_all_text(),
            Self::Array(_, member) | Self::Range(_, member) | Self::Multirange(_, member) => {
                member.takes_all_text()
            }
        }
    }

    fn without_members(backend: Backend, base: Oid, collation: Oid) -> Result<Self, Refusal> {
        if let Some(plain) = plain(base) {
            return Ok(Self::Plain(plain));
        }
        if !catalog::is_deterministic(backend, collation) {
            return Err(Refusal::Nondeterministic);
        }
        let encoding = Encoding::of_database(backend);
        let text = |form, as_it_is| match encoding {
            Encoding::AsItIs => Self::Plain(as_it_is),
            _ => Self::Converted(form, encoding),
        };
        Ok(match base {
            pg_sys::TEXTOID | pg_sys::VARCHAROID | catalog::PG_NODE_TREE => {
                text(Form::Varying, Plain::Bytes)
            }
            pg_sys::BPCHAROID => text(Form::Padded, Plain::PaddedText),
            // An untyped literal stays `unknown` inside a row.
            pg_sys::NAMEOID | pg_sys::UNKNOWNOID => text(Form::CString, Plain::Name),
            pg_sys::JSONBOID => Self::Jsonb(encoding),
            pg_sys::TSVECTOROID => Self::SearchDocument(encoding),
            pg_sys::TSQUERYOID => Self::SearchQuery(encoding),
            _ => {
                let names = catalog::extension_type(backend, base).ok_or(Refusal::Type(base))?;
                match (names.0.as_str(), names.1.as_str()) {
                    ("citext", "citext") => Self::Citext(encoding),
                    ("hll_ext", "hll_murmur3_hash") | ("hll", "hll_hashval") => Self::Murmur3,
                    ("hll", "hll") => return Err(Refusal::PostgresqlHll(base)),
                    _ => return Err(Refusal::Type(base)),
                }
            }
        })
    }
}

/// Whether every value of this type and collation can be hashed. It refuses nothing, and says no to
/// `record`, whose columns are unknown.
pub fn can_count(backend: Backend, declared: Oid, collation: Oid) -> bool {
    Hasher::try_resolve(backend, declared, collation).is_ok_and(|hasher| hasher.takes_all_text())
        && can_count_columns(backend, declared)
}

/// Looks for rows inside a type, as resolving it leaves their columns unchecked.
fn can_count_columns(backend: Backend, declared: Oid) -> bool {
    match catalog::base_type(backend, declared) {
        (pg_sys::RECORDOID, _) => false,
        (base, TypeKind::Row) => catalog::columns(backend, base)
            .iter()
            .all(|&(column, collation)| can_count(backend, column, collation)),
        (_, TypeKind::Array { element }) => can_count_columns(backend, element),
        (_, TypeKind::Range(range) | TypeKind::Multirange(range)) => {
            can_count_columns(backend, range.subtype().0)
        }
        (_, TypeKind::Enum | TypeKind::Other) => true,
    }
}

fn plain(base: Oid) -> Option<Plain> {
    Some(match base {
        pg_sys::INT8OID | pg_sys::XID8OID | catalog::MONEY | catalog::PG_LSN => Plain::Int8,
        pg_sys::INT4OID => Plain::Int4,
        pg_sys::INT2OID => Plain::Int2,
        pg_sys::OIDOID
        | pg_sys::XIDOID
        | pg_sys::CIDOID
        | pg_sys::REGCLASSOID
        | pg_sys::REGCOLLATIONOID
        | pg_sys::REGCONFIGOID
        | pg_sys::REGDICTIONARYOID
        | pg_sys::REGNAMESPACEOID
        | pg_sys::REGOPEROID
        | pg_sys::REGOPERATOROID
        | pg_sys::REGPROCOID
        | pg_sys::REGPROCEDUREOID
        | pg_sys::REGROLEOID
        | pg_sys::REGTYPEOID => Plain::Oid,
        pg_sys::BOOLOID => Plain::Bool,
        pg_sys::BYTEAOID
        | catalog::PG_NDISTINCT
        | catalog::PG_DEPENDENCIES
        | catalog::PG_MCV_LIST => Plain::Bytes,
        pg_sys::UUIDOID => Plain::Uuid,
        pg_sys::DATEOID => Plain::Date,
        pg_sys::TIMESTAMPOID | pg_sys::TIMESTAMPTZOID => Plain::Timestamp,
        pg_sys::FLOAT4OID => Plain::Float4,
        pg_sys::FLOAT8OID => Plain::Float8,
        pg_sys::NUMERICOID => Plain::Numeric,
        pg_sys::TIMEOID => Plain::Time,
        pg_sys::TIMETZOID => Plain::TimeWithZone,
        pg_sys::INTERVALOID => Plain::Interval,
        pg_sys::INETOID | pg_sys::CIDROID => Plain::Network,
        pg_sys::MACADDROID => Plain::MacAddress,
        pg_sys::MACADDR8OID => Plain::LongMacAddress,
        pg_sys::BITOID | pg_sys::VARBITOID => Plain::BitString,
        pg_sys::CHAROID => Plain::Char,
        pg_sys::TIDOID => Plain::TupleId,
        pg_sys::ACLITEMOID => Plain::AccessItem,
        _ => return None,
    })
}
