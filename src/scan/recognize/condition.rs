//! Conditions of WHERE, of row security and of FILTER.

use pgrx::pg_sys::{self, InvalidOid, Oid};

use super::Operand;
use crate::pg::backend::Backend;
use crate::pg::catalog::is_deterministic;
use crate::pg::catalog::lookup::{Comparison, operand_types};
use crate::pg::memory::{Palloc, PgVec, collect};
use crate::pg::nodes::{Expr, FunctionCall, Shape, is_built_in};

/// A question that is asked of an operand's value in each row.
#[derive(Clone, Copy)]
pub struct Condition {
    pub operand: Operand,
    pub question: Question,
}

#[derive(Clone, Copy)]
pub enum Question {
    IsNull(bool),
    /// The operand is a boolean.
    Is(bool),
    /// How it compares with a fixed value. `whole` is the entire condition, which is evaluated
    /// instead if that value can't be compared natively.
    Compare {
        comparison: Comparison,
        with: Expr,
        comparand: Comparand,
        whole: Expr,
    },
    /// Whether it is `IN` a fixed array, or `NOT IN` it.
    In {
        array: Expr,
        is_member: bool,
        comparand: Comparand,
    },
}

/// What is compared, and with what.
#[derive(Clone, Copy, PartialEq)]
pub enum Comparand {
    /// Both are signed numbers on one scale: integers, booleans, or dates or times of one type.
    Numbers { fixed: Oid },
    /// A timestamp with a fixed date, or with a fixed timestamp of the other type.
    MixedTimes { operand: Oid, fixed: Oid },
    /// Both are strings that are equal just when their bytes are. Their order isn't known.
    Strings { of: Oid },
}

impl Condition {
    pub fn of(expression: Expr) -> Self {
        let ask = |value, question| {
            let operand = Operand::of(value);
            operand.needs_no_memory().then_some(Self { operand, question })
        };
        let native = match expression.shape() {
            Shape::NullTest { value, is_null } => ask(value, Question::IsNull(is_null)),
            Shape::Not(value) => ask(value, Question::Is(false)),
            Shape::Call(call) => {
                comparison(call).and_then(|(value, question)| ask(value, question))
            }
            Shape::Quantified { operator, is_any, collation, value, array }
                if !array.depends_on_row() =>
            {
                membership(operator, is_any, collation, array)
                    .and_then(|question| ask(value, question))
            }
            _ => None,
        };
        native.unwrap_or_else(|| Self {
            operand: Operand::of(expression),
            question: Question::Is(true),
        })
    }

    /// Conditions that all hold just when a FILTER does.
    pub fn all_of_filter(filter: Expr) -> PgVec<Self> {
        let palloc = Palloc::new(filter.backend());
        if let Shape::And(parts) = filter.shape() {
            let conditions = collect(parts.iter().map(Self::of), palloc);
            // AND evaluates its next part after a NULL, but a list of conditions stops there, and
            // could skip a part that raises an error. So an AND is split only if no part calls a
            // function for each row.
            if conditions.iter().all(|condition| {
                !matches!(condition.operand, Operand::Call(_) | Operand::General(_))
            }) {
                return conditions;
            }
            return collect(
                [Self { operand: Operand::General(filter), question: Question::Is(true) }]
                    .into_iter(),
                palloc,
            );
        }
        collect([Self::of(filter)].into_iter(), palloc)
    }

    pub fn is_native(&self) -> bool {
        self.operand.is_native()
    }
}

/// The side of a comparison that varies, and what is asked of it.
fn comparison(call: FunctionCall) -> Option<(Expr, Question)> {
    let [left, right] = call.arguments.exactly()?;
    let is_swapped = right.depends_on_row();
    let (value, with) = if is_swapped { (right, left) } else { (left, right) };
    let (comparison, comparand) =
        meaning(value.backend(), call.operator?, call.collation, is_swapped)?;
    let is_decidable =
        comparison.less == comparison.greater || !matches!(comparand, Comparand::Strings { .. });
    (is_decidable && !with.depends_on_row())
        .then_some((value, Question::Compare { comparison, with, comparand, whole: call.whole }))
}

/// `= ANY` is IN, and `<> ALL` is NOT IN.
fn membership(operator: Oid, is_any: bool, collation: Oid, array: Expr) -> Option<Question> {
    let (comparison, comparand) = meaning(array.backend(), operator, collation, false)?;
    (comparison == Comparison { less: !is_any, equal: is_any, greater: !is_any }
        && !matches!(comparand, Comparand::MixedTimes { .. }))
    .then_some(Question::In { array, is_member: is_any, comparand })
}

/// What a built-in operator asks of its left operand, or of its right one if they are swapped.
fn meaning(
    backend: Backend,
    operator: Oid,
    collation: Oid,
    is_swapped: bool,
) -> Option<(Comparison, Comparand)> {
    use pg_sys::{
        BOOLOID, BYTEAOID, DATEOID, INT2OID, INT4OID, INT8OID, TEXTOID, TIMEOID, TIMESTAMPOID,
        TIMESTAMPTZOID, UUIDOID,
    };
    // The B-tree operator families, by their fixed numbers.
    const BOOLEANS: u32 = 424;
    const BYTES: u32 = 428;
    const DATES_AND_TIMESTAMPS: u32 = 434;
    const INTEGERS: u32 = 1976;
    const TEXTS: u32 = 1994;
    const TIMES: u32 = 1996;
    const UUIDS: u32 = 2968;

    let (left, right) = is_built_in(operator).then(|| operand_types(backend, operator))?;
    let (operand, fixed) = if is_swapped { (right, left) } else { (left, right) };
    let (numbers, strings) = (Comparand::Numbers { fixed }, Comparand::Strings { of: fixed });
    let (family, comparand) = match (operand, fixed) {
        (INT2OID | INT4OID | INT8OID, INT2OID | INT4OID | INT8OID) => (INTEGERS, numbers),
        (BOOLOID, BOOLOID) => (BOOLEANS, numbers),
        (TIMEOID, TIMEOID) => (TIMES, numbers),
        (DATEOID | TIMESTAMPOID | TIMESTAMPTZOID, _) if operand == fixed => {
            (DATES_AND_TIMESTAMPS, numbers)
        }
        (TIMESTAMPOID | TIMESTAMPTZOID, DATEOID | TIMESTAMPOID | TIMESTAMPTZOID) => {
            (DATES_AND_TIMESTAMPS, Comparand::MixedTimes { operand, fixed })
        }
        (TEXTOID, TEXTOID) if collation != InvalidOid && is_deterministic(backend, collation) => {
            (TEXTS, strings)
        }
        (UUIDOID, UUIDOID) => (UUIDS, strings),
        (BYTEAOID, BYTEAOID) => (BYTES, strings),
        _ => return None,
    };
    let comparison = Comparison::of(backend, operator, Oid::from_u32(family))?;
    Some((if is_swapped { comparison.commuted() } else { comparison }, comparand))
}
