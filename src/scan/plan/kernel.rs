//! Which of PostgreSQL's functions have a loop of our own.

use pgrx::pg_sys::{
    BOOLOID, DATEOID, FLOAT4OID, FLOAT8OID, INT2OID, INT4OID, INT8OID, INTERVALOID, Oid, TEXTOID,
    TIMEOID, TIMESTAMPOID, TIMESTAMPTZOID,
};

use crate::pg::catalog::lookup::{Operator, function_name, function_types, is_bytewise_equality};
use crate::pg::nodes::{FunctionCall, Shape, is_built_in};
use crate::pg::process::time_zone::{DAY, HOUR, MINUTE, SECOND};

/// A loop that gives a function's result for most values. It leaves the others to the function
/// itself, and with them all errors.
#[derive(Clone, Copy)]
pub enum Kernel {
    Compare(Comparison, Comparand),
    /// The result has to fit this many bytes.
    Integers(Operation, i16),
    Floats {
        operation: Operation,
        operands: [Number; 2],
        result: Number,
    },
    Cast {
        from: Number,
        to: Number,
    },
    /// A function of the timestamp that is argument number `time`.
    Calendar {
        time: usize,
        zone: Zone,
        reading: Reading,
    },
    /// `date_bin`, with a fixed stride and origin.
    Bin,
}

/// A comparison, as whether it is true when its left operand is less than, equal to or greater than
/// its right.
#[derive(Clone, Copy, PartialEq)]
pub struct Comparison {
    pub less: bool,
    pub equal: bool,
    pub greater: bool,
}

#[derive(Clone, Copy)]
pub enum Comparand {
    /// Signed numbers on one scale: integers, booleans, or dates or times of one type.
    Integers,
    Floats([Number; 2]),
    /// Values that are equal just when their bytes are. Their order isn't known.
    Bytes,
    /// Two different types among `date`, `timestamp` and `timestamptz`.
    Times([Oid; 2]),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Operation {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Negate,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Number {
    /// Of this many bytes.
    Integer(i16),
    Float4,
    Float8,
}

/// The zone whose local time a function reads.
#[derive(Clone, Copy)]
pub enum Zone {
    /// The timestamp is a local time already.
    None,
    Session,
    /// The argument with this number names it, and is fixed.
    Named(usize),
}

/// What is read from a timestamp.
#[derive(Clone, Copy)]
pub enum Reading {
    LocalTime,
    /// The timestamp is a local time in the zone, and the result is that instant.
    Instant,
    /// The number of a period of this length. It starts again after `cycle` periods, if that isn't 0.
    Period {
        len: i64,
        cycle: i64,
    },
    TimeOfDay,
    /// The start of a period of this length, which is an hour or less.
    Truncated(i64),
}

/// How a call can be computed without calling its function for each row.
#[derive(Clone, Copy)]
pub enum Shortcut {
    Kernel(Kernel),
    /// Its result is the same wherever this kernel's is, and lasts about this many microseconds.
    SameFor(Kernel, i64),
}

impl Shortcut {
    /// `is_fixed` says whether the argument with a number is the same for all rows.
    pub fn of(call: FunctionCall, is_fixed: impl Fn(usize) -> bool) -> Option<Self> {
        let backend = call.whole.backend();
        is_built_in(call.function).then_some(())?;
        if let Some(operator) = call.operator {
            return of_operator(call, operator).map(Self::Kernel);
        }
        // An argument's own type may be a domain.
        let (arguments, result) = function_types(backend, call.function);
        let name = function_name(backend, call.function);
        if let ([from], Some(to)) = (&arguments[..], Number::of(result))
            && ["int2", "int4", "int8", "float8"].contains(&&*name)
        {
            let from = Number::of(*from)?;
            let is_exact_or_checked = matches!(from, Number::Integer(_)) || to == Number::Float8;
            return is_exact_or_checked.then_some(Self::Kernel(Kernel::Cast { from, to }));
        }
        let time = arguments.iter().position(|of| [TIMESTAMPOID, TIMESTAMPTZOID].contains(of))?;
        (0..arguments.len()).all(|index| index == time || is_fixed(index)).then_some(())?;
        let own_zone = if arguments[time] == TIMESTAMPTZOID { Zone::Session } else { Zone::None };
        let read = |zone, reading| Kernel::Calendar { time, zone, reading };
        let period = |zone, len, cycle| read(zone, Reading::Period { len, cycle });
        let unit = || match call.arguments.iter().next()?.shape() {
            Shape::Constant(unit) => Some(unit?.contents()?.to_ascii_lowercase()),
            _ => None,
        };
        Some(match (&*name, &arguments[..]) {
            ("date", [_]) => Self::Kernel(period(own_zone, DAY, 0)),
            ("time", [_]) => Self::Kernel(read(own_zone, Reading::TimeOfDay)),
            ("timestamp", [TIMESTAMPTZOID]) => {
                Self::Kernel(read(Zone::Session, Reading::LocalTime))
            }
            ("timestamptz", [TIMESTAMPOID]) => Self::Kernel(read(Zone::Session, Reading::Instant)),
            ("timezone", [TEXTOID, TIMESTAMPTZOID]) => {
                Self::Kernel(read(Zone::Named(0), Reading::LocalTime))
            }
            ("timezone", [TEXTOID, TIMESTAMPOID]) => {
                Self::Kernel(read(Zone::Named(0), Reading::Instant))
            }
            ("date_bin", [INTERVALOID, _, _]) => Self::Kernel(Kernel::Bin),
            ("date_trunc", [TEXTOID, _] | [TEXTOID, TIMESTAMPTZOID, TEXTOID]) => {
                let zone = if arguments.len() == 3 { Zone::Named(2) } else { own_zone };
                match length_of(&unit()?)? {
                    len @ ..DAY => Self::Kernel(read(zone, Reading::Truncated(len))),
                    len => Self::SameFor(period(zone, DAY, 0), len),
                }
            }
            ("extract" | "date_part", [TEXTOID, _]) => match &*unit()? {
                b"minute" => Self::SameFor(period(own_zone, MINUTE, 60), MINUTE),
                b"hour" => Self::SameFor(period(own_zone, HOUR, 24), HOUR),
                b"dow" | b"isodow" => Self::SameFor(period(own_zone, DAY, 7), DAY),
                b"doy" => Self::SameFor(period(own_zone, DAY, 0), DAY),
                unit => Self::SameFor(
                    period(own_zone, DAY, 0),
                    length_of(unit).filter(|&len| len >= DAY)?,
                ),
            },
            _ => return None,
        })
    }
}

/// About how long a unit of `date_trunc` or `extract` is.
fn length_of(unit: &[u8]) -> Option<i64> {
    Some(match unit {
        b"second" => SECOND,
        b"minute" => MINUTE,
        b"hour" => HOUR,
        b"day" => DAY,
        b"week" => 7 * DAY,
        b"month" => 30 * DAY,
        b"quarter" => 91 * DAY,
        b"year" | b"isoyear" | b"decade" | b"century" | b"millennium" => 365 * DAY,
        _ => return None,
    })
}

fn of_operator(call: FunctionCall, operator: Oid) -> Option<Kernel> {
    let backend = call.whole.backend();
    let Operator { name, left, right } =
        is_built_in(operator).then(|| Operator::of(backend, operator))?;
    if let Some(comparison) = Comparison::named(&name) {
        let is_time = |of| [DATEOID, TIMESTAMPOID, TIMESTAMPTZOID].contains(&of);
        let comparand = match (Number::of(left), Number::of(right)) {
            (Some(Number::Integer(_)), Some(Number::Integer(_))) => Comparand::Integers,
            (Some(first), Some(second)) => Comparand::Floats([first, second]),
            _ if left == right && (is_time(left) || [BOOLOID, TIMEOID].contains(&left)) => {
                Comparand::Integers
            }
            _ if is_time(left) && is_time(right) => Comparand::Times([left, right]),
            _ => is_bytewise_equality(backend, operator, call.collation)
                .then_some(Comparand::Bytes)?,
        };
        return Some(Kernel::Compare(comparison, comparand));
    }
    let operation = match (&*name, call.arguments.iter().len()) {
        ("+", 2) => Operation::Add,
        ("-", 2) => Operation::Subtract,
        ("*", 2) => Operation::Multiply,
        ("/", 2) => Operation::Divide,
        ("%", 2) => Operation::Remainder,
        ("-", 1) => Operation::Negate,
        _ => return None,
    };
    let second = Number::of(right)?;
    let first = if operation == Operation::Negate { second } else { Number::of(left)? };
    Some(match Number::of(call.whole.type_oid())? {
        Number::Integer(len) => Kernel::Integers(operation, len),
        result => Kernel::Floats { operation, operands: [first, second], result },
    })
}

impl Comparison {
    pub const EQUAL: Self = Self { less: false, equal: true, greater: false };
    pub const UNEQUAL: Self = Self { less: true, equal: false, greater: true };

    /// What a built-in operator of this name asks.
    pub fn named(name: &str) -> Option<Self> {
        let (less, equal, greater) = (name.contains('<'), name.contains('='), name.contains('>'));
        ["<", "<=", "=", "<>", ">=", ">"].contains(&name).then_some(Self { less, equal, greater })
    }
}

impl Number {
    pub fn of(type_oid: Oid) -> Option<Self> {
        Some(match type_oid {
            INT2OID => Self::Integer(2),
            INT4OID => Self::Integer(4),
            INT8OID => Self::Integer(8),
            FLOAT4OID => Self::Float4,
            FLOAT8OID => Self::Float8,
            _ => return None,
        })
    }

    /// The number that a value's word stands for.
    #[inline(always)]
    pub fn as_float(self, word: i64) -> f64 {
        match self {
            Self::Integer(_) => word as f64,
            Self::Float4 => f32::from_bits(word as u32).into(),
            Self::Float8 => f64::from_bits(word as u64),
        }
    }
}
