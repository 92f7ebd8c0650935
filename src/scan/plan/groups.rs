//! Guessing at the number of groups, for the node's own cost. The planner takes `ts::date` to have as
//! many values as `ts`, and so expects a group for each row. This guess never reaches the steps above
//! the node, whose plans would otherwise change with it.

use pgrx::pg_sys;

use super::kernel::{Kernel, Operation, Reading};
use super::term::{Call, Classifier, Method, Term};
use crate::pg::catalog::base_type;
use crate::pg::nodes::{Expr, Shape};
use crate::pg::planner::Grouping;
use crate::pg::process::time_zone::DAY;
use crate::scan::expr::stride_of;

/// What the planner assumes of a column that it knows nothing about.
const UNKNOWN: f64 = 200.0;

pub fn estimate<'q>(grouping: Grouping<'q>, keys: &[Expr<'q>]) -> f64 {
    let mut classifier = Classifier::new(grouping.memory);
    let (mut known, mut guessed, mut periods) = (Vec::new(), 1.0, 1.0_f64);
    for &key in keys {
        match (!grouping.has_statistics(key))
            .then(|| guess(grouping, &classifier.term(key)))
            .flatten()
        {
            None => known.push(key),
            Some(Guess::Values(values)) => guessed *= values.min(grouping.estimate_groups(&[key])),
            // Several periods, such as a day and its month, mostly follow from each other.
            Some(Guess::Periods(count)) => periods = periods.max(count),
        }
    }
    (grouping.estimate_groups(&known) * guessed * periods)
        .min(grouping.estimate_groups(keys))
        .max(1.0)
}

enum Guess {
    Values(f64),
    Periods(f64),
}

/// `None` where the planner's own estimate is as good as any.
fn guess<'q>(grouping: Grouping<'q>, key: &Term<'q>) -> Option<Guess> {
    let constant = |term: &Term<'q>| match term.expression.shape() {
        Shape::Constant(value) => value,
        _ => None,
    };
    let periods = |time: &Term<'q>, len: i64| {
        let count = span(grouping, time).map_or(UNKNOWN, |span| span / len as f64 + 1.0);
        Some(Guess::Periods(count))
    };
    let of_argument = |call: &Call<'q>| guess(grouping, &call.arguments[call.only_varying()?]);
    match &key.method {
        Method::Column(_) | Method::Fixed | Method::Operand => None,
        Method::Remembered(
            _,
            Some((Kernel::Calendar { reading: Reading::Period { cycle: cycle @ 1.., .. }, .. }, _)),
        ) => Some(Guess::Values(*cycle as f64)),
        Method::Remembered(call, Some((Kernel::Calendar { time, .. }, len)))
        | Method::Call(
            call,
            Some(Kernel::Calendar {
                time,
                reading: Reading::Period { len, .. } | Reading::Truncated(len),
                ..
            }),
        ) => periods(&call.arguments[*time], *len),
        Method::Call(call, Some(Kernel::Bin)) => {
            let stride = constant(&call.arguments[0]).and_then(stride_of);
            stride
                .map_or(Some(Guess::Periods(UNKNOWN)), |stride| periods(&call.arguments[1], stride))
        }
        Method::Call(call, Some(Kernel::Integers(Operation::Remainder, _))) => Some(Guess::Values(
            constant(&call.arguments[1]).map_or(UNKNOWN, |by| (by.word() as f64).abs().max(1.0)),
        )),
        Method::Call(_, Some(Kernel::Integers(Operation::Divide, _))) => {
            Some(Guess::Values(UNKNOWN))
        }
        Method::Call(call, Some(_)) | Method::Remembered(call, _) => of_argument(call),
        _ => Some(Guess::Values(UNKNOWN)),
    }
}

/// The microseconds between a time's earliest and latest values.
fn span<'q>(grouping: Grouping<'q>, time: &Term<'q>) -> Option<f64> {
    match &time.method {
        Method::Call(call, _) | Method::Remembered(call, _) => {
            span(grouping, &call.arguments[call.only_varying()?])
        }
        _ => match base_type(time.expression.backend(), time.expression.type_oid()).0 {
            pg_sys::DATEOID => Some(grouping.time_span(time.expression)? * DAY as f64),
            pg_sys::TIMESTAMPOID | pg_sys::TIMESTAMPTZOID => grouping.time_span(time.expression),
            _ => None,
        },
    }
}
