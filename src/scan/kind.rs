//! Which aggregates the node can compute.

use pgrx::pg_sys::{self, Datum, FunctionCallInfo};

use crate::pg::catalog::is_deterministic;
use crate::pg::catalog::lookup::{AggregateParts, function_address, function_name};
use crate::pg::nodes::{AggregateCall, Expr, is_built_in};

unsafe extern "C-unwind" {
    fn hll_ext_add_value(call: FunctionCallInfo) -> Datum;
    fn hll_ext_add_synopsis(call: FunctionCallInfo) -> Datum;
    fn hll_ext_serialize(call: FunctionCallInfo) -> Datum;
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// `hll_create_synopsis` and `hll_approx_count_distinct`.
    Values,
    /// `hll_combine` and `hll_distinct_count`.
    Synopses,
    Count,
    /// Any other built-in aggregate. It runs through its own transition function.
    BuiltIn,
}

impl Kind {
    pub fn of(aggregate: AggregateCall) -> Option<Self> {
        if is_built_in(aggregate.function) {
            Self::of_built_in(aggregate)
        } else {
            Self::of_ours(aggregate)
        }
    }

    pub fn is_ours(self) -> bool {
        matches!(self, Self::Values | Self::Synopses)
    }

    /// Recognizes our aggregates by their C functions, since anyone can create an aggregate of the
    /// same name.
    fn of_ours(aggregate: AggregateCall) -> Option<Self> {
        type Function = unsafe extern "C-unwind" fn(FunctionCallInfo) -> Datum;
        let backend = aggregate.whole.backend();
        let is = |function, ours: Function| function_address(backend, function) == ours as usize;
        let parts = AggregateParts::of(backend, aggregate.function);
        if !is(parts.serialize?, hll_ext_serialize) || parts.initial.is_some() {
            None
        } else if is(parts.transition, hll_ext_add_value) {
            Some(Self::Values)
        } else {
            is(parts.transition, hll_ext_add_synopsis).then_some(Self::Synopses)
        }
    }

    /// Accepts only the aggregates whose result can't depend on the order in which rows are
    /// combined.
    fn of_built_in(aggregate: AggregateCall) -> Option<Self> {
        let name = function_name(aggregate.whole.backend(), aggregate.function);
        if name == b"count" {
            return Some(Self::Count);
        }
        let [value] = aggregate.arguments.exactly()?;
        let is_integer =
            [pg_sys::INT2OID, pg_sys::INT4OID, pg_sys::INT8OID].contains(&value.type_oid());
        match name {
            b"sum" | b"avg" => is_integer || value.type_oid() == pg_sys::NUMERICOID,
            b"min" | b"max" => is_integer || has_no_visible_ties(value, aggregate),
            _ => false,
        }
        .then_some(Self::BuiltIn)
    }
}

/// Whether values that compare equal are the same, unlike 1.0 and 1.00, or 0 and -0.
fn has_no_visible_ties(value: Expr, aggregate: AggregateCall) -> bool {
    match value.type_oid() {
        pg_sys::DATEOID
        | pg_sys::TIMEOID
        | pg_sys::TIMESTAMPOID
        | pg_sys::TIMESTAMPTZOID
        | pg_sys::OIDOID => true,
        pg_sys::TEXTOID => is_deterministic(value.backend(), aggregate.collation),
        // A declared scale gives every value the same number of decimals.
        pg_sys::NUMERICOID => value.type_modifier() >= 0,
        _ => false,
    }
}
