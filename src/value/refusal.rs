//! Why a type can't be counted, and what to count instead.

use pgrx::pg_sys::{self, Oid};

use crate::pg::backend::Backend;
use crate::pg::catalog::type_name;
use crate::pg::error::report;

/// The reason that a type can't be counted.
pub enum Refusal {
    /// The caller gave no expression to take the type from.
    UnknownType,
    Nondeterministic,
    /// A type whose equality is that of an operator class of its own.
    OwnOrder(Oid),
    /// postgresql-hll's type of sketches.
    PostgresqlHll(Oid),
    Type(Oid),
}

impl Refusal {
    /// Raises the error, with its remedy as the hint.
    pub fn raise(self, backend: Backend) -> ! {
        let (refused, hint) = match self {
            Self::UnknownType => {
                report::unsupported("could not determine the type of the value to count", None)
            }
            Self::Nondeterministic => report::unsupported(
                "cannot count text under a nondeterministic collation",
                Some(
                    r#"To ignore case, count lower(value) COLLATE "default"; to count each spelling, value COLLATE "C"."#,
                ),
            ),
            Self::OwnOrder(ordered) => (
                ordered,
                "Its operator class decides which values are equal. Count a row of expressions \
                 that are equal exactly when the values are.",
            ),
            Self::PostgresqlHll(sketch) => (
                sketch,
                "To count the values inside its sketches, use \
                 hll_distinct_count(hll_from_postgresql_hll(sketch)).",
            ),
            Self::Type(other) => (other, remedy(other)),
        };
        let message = format!("cannot count values of type {}", type_name(backend, refused));
        report::unsupported(&message, Some(hint))
    }
}

/// Only types that print each value in one way get the advice to cast to text.
fn remedy(refused: Oid) -> &'static str {
    match refused {
        pg_sys::JSONOID => "Cast it to jsonb.",
        pg_sys::JSONPATHOID
        | pg_sys::REFCURSOROID
        | pg_sys::CSTRINGOID
        | pg_sys::PG_SNAPSHOTOID
        | pg_sys::TXID_SNAPSHOTOID => "Cast it to text.",
        pg_sys::POINTOID => "Count its coordinates, as in (p[0], p[1]).",
        pg_sys::LSEGOID
        | pg_sys::LINEOID
        | pg_sys::BOXOID
        | pg_sys::PATHOID
        | pg_sys::POLYGONOID
        | pg_sys::CIRCLEOID => "Count a row or an array of its coordinates.",
        _ => {
            "Count an expression of a built-in type that is equal exactly when the values are. \
             Beware that equal values may print differently."
        }
    }
}
