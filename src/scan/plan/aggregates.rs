//! Which aggregates the node can compute, and how.

use pgrx::pg_sys::{self, Datum, FunctionCallInfo};

use super::kernel::Number;
use crate::pg::catalog::lookup::{
    AggregateParts, final_function, function_address, function_name, function_types,
};
use crate::pg::catalog::{TypeKind, base_type, is_deterministic};
use crate::pg::nodes::{AggregateCall, Expr, is_built_in};

unsafe extern "C-unwind" {
    fn hll_ext_add_value(call: FunctionCallInfo) -> Datum;
    fn hll_ext_add_synopsis(call: FunctionCallInfo) -> Datum;
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// `hll_create_synopsis` and `hll_approx_count_distinct`.
    Values,
    /// `hll_combine` and `hll_distinct_count`.
    Synopses,
    Count,
    Sum(Number),
    Average(Number),
    /// `min` and `max`, and `bool_and` and `bool_or` as those of booleans.
    Extreme {
        of: Number,
        is_greatest: bool,
    },
    /// Any other built-in aggregate. It runs through its own functions.
    BuiltIn,
}

impl Kind {
    /// `None` for an aggregate that the node can't compute.
    pub fn of(call: AggregateCall) -> Option<Self> {
        let kind =
            if is_built_in(call.function) { Self::of_built_in(call) } else { Self::of_ours(call) };
        let (_, takes_more) = final_function(call.whole.backend(), call.function);
        kind.filter(|_| !takes_more)
    }

    pub fn is_ours(self) -> bool {
        matches!(self, Self::Values | Self::Synopses)
    }

    /// Recognizes our aggregates by their C functions, since anyone can create an aggregate of the
    /// same name.
    pub fn of_ours(call: AggregateCall) -> Option<Self> {
        type Function = unsafe extern "C-unwind" fn(FunctionCallInfo) -> Datum;
        let backend = call.whole.backend();
        (!is_built_in(call.function) && call.state_type == pg_sys::INTERNALOID).then_some(())?;
        let parts = AggregateParts::of(backend, call.function);
        let transition = function_address(backend, parts.transition);
        let kinds =
            [(hll_ext_add_value as Function, Self::Values), (hll_ext_add_synopsis, Self::Synopses)];
        let (_, kind) = kinds.into_iter().find(|&(ours, _)| ours as usize == transition)?;
        parts.initial.is_none().then_some(kind)
    }

    /// Accepts only the aggregates whose result can't depend on the order in which rows are combined,
    /// apart from the rounding of floats.
    fn of_built_in(call: AggregateCall) -> Option<Self> {
        let backend = call.whole.backend();
        let name = function_name(backend, call.function);
        let of = function_types(backend, call.function).0.first().copied().unwrap_or_default();
        let is_time =
            [pg_sys::DATEOID, pg_sys::TIMEOID, pg_sys::TIMESTAMPOID, pg_sys::TIMESTAMPTZOID]
                .contains(&of);
        let as_integers = |is_greatest| Self::Extreme { of: Number::Integer(8), is_greatest };
        let is_statistic =
            ["stddev", "var", "covar", "corr", "regr_"].iter().any(|start| name.starts_with(start));
        Some(match (&*name, Number::of(of)) {
            ("count", _) => Self::Count,
            ("sum", Some(number)) => Self::Sum(number),
            ("avg", Some(number)) => Self::Average(number),
            ("min" | "max", Some(of)) => Self::Extreme { of, is_greatest: name == "max" },
            ("min" | "max", _) if is_time => as_integers(name == "max"),
            ("bool_and" | "every" | "bool_or", _) => as_integers(name == "bool_or"),
            ("min" | "max", _) if has_no_visible_ties(call.arguments.iter().next()?, call) => {
                Self::BuiltIn
            }
            ("sum" | "avg" | "bit_and" | "bit_or" | "bit_xor", _) => Self::BuiltIn,
            _ => is_statistic.then_some(Self::BuiltIn)?,
        })
        .filter(|_| AggregateParts::of(backend, call.function).combine.is_some())
    }
}

/// Whether values that compare equal are the same, unlike 1.0 and 1.00.
fn has_no_visible_ties(value: Expr, call: AggregateCall) -> bool {
    use crate::pg::catalog::{MONEY, PG_LSN};
    match base_type(value.backend(), value.type_oid()) {
        (_, TypeKind::Enum) => true,
        (
            pg_sys::OIDOID
            | pg_sys::INETOID
            | pg_sys::BYTEAOID
            | pg_sys::TIMETZOID
            | MONEY
            | PG_LSN,
            _,
        ) => true,
        (pg_sys::TEXTOID, _) => is_deterministic(value.backend(), call.collation),
        // A declared length or scale gives every value the same padding or the same decimals.
        (pg_sys::BPCHAROID, _) => {
            value.type_modifier() >= 0 && is_deterministic(value.backend(), call.collation)
        }
        (pg_sys::NUMERICOID, _) => value.type_modifier() >= 0,
        _ => false,
    }
}
