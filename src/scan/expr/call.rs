//! Functions that are called directly, where no kernel or earlier result stands in for them.

use pgrx::pg_sys::Datum;

use super::general::Results;
use super::kernel::Running;
use super::{Compiler, Evaluate, Evaluator, TooLarge};
use crate::pg::datum::Storage;
use crate::pg::datum::value::Value;
use crate::pg::executor::function::Function;
use crate::pg::memory::context::Scratch;
use crate::scan::batch::{Buffer, Column, Row, Selection, Sides, Writer};
use crate::scan::budget::Share;
use crate::scan::keys::{Equality, KeyIndex, Lookup, Store};
use crate::scan::plan::kernel::Kernel;
use crate::scan::plan::term::{Call, Term};

/// A call's function, with what it needs around it.
#[derive(Clone, Copy)]
struct Callee<'q> {
    function: Function<'q>,
    result: Storage,
    scratch: Scratch<'q>,
}

impl<'q> Callee<'q> {
    fn new(term: &Term<'q>, call: &Call<'q>, compiler: Compiler<'_, 'q>) -> Self {
        let environment = &compiler.shared.environment;
        Self {
            function: environment.function(call.function),
            result: term.storage,
            scratch: environment.scratch(),
        }
    }

    /// [`call`](Self::call) for each row, where the results are passed by value.
    fn call_for_numbers(self, arguments: &[Column], rows: &[Row], mut output: Writer) {
        let values =
            |row| arguments.iter().map(move |argument| argument.get(row).map(Value::datum));
        let take = |row, result: Option<Datum>| {
            output.set_number(row, result.map(|datum| self.result.signed(datum)));
        };
        // SAFETY: the values are those of the call's arguments, and the closures only index by row.
        unsafe { self.function.call_for_each(self.scratch, rows, values, take) }
    }

    /// `arguments` are the columns of the call's own arguments.
    #[inline(always)]
    fn call(self, arguments: &[Column], row: Row, take: impl FnOnce(Option<Value>)) {
        let values = arguments.iter().map(|argument| argument.get(row).map(Value::datum));
        // SAFETY: the values are those of the call's arguments, and its result is of its own type.
        // That lasts until the scratch memory is freed.
        self.scratch.with(|| unsafe {
            take(self.function.call(values).map(|datum| Value::new(datum, self.result)))
        });
    }
}

/// A call's arguments, each with how its type is stored.
struct Arguments<'e>(Vec<(Evaluator<'e>, Storage)>);

impl<'e> Arguments<'e> {
    fn new<'q>(call: &'e Call<'q>, compiler: Compiler<'e, 'q>) -> Self {
        Self(call.arguments.iter().map(|term| (compiler.compile(term), term.storage)).collect())
    }

    /// Panics unless each column is stored as the function expects.
    fn evaluate<'a>(
        &'a mut self,
        sides: Sides<'a>,
        rows: &[Row],
    ) -> Result<Vec<Column<'a>>, TooLarge> {
        let mut columns = Vec::with_capacity(self.0.len());
        for (argument, storage) in &mut self.0 {
            let column = argument.evaluate(sides, rows)?;
            assert!(column.storage() == *storage);
            columns.push(column);
        }
        Ok(columns)
    }
}

pub struct Direct<'e, 'q> {
    callee: Callee<'q>,
    arguments: Arguments<'e>,
    kernel: Option<(Running<'e, 'q>, Box<Selection>)>,
    output: Results,
}

impl<'e, 'q> Direct<'e, 'q> {
    pub fn new(
        term: &Term<'q>,
        call: &'e Call<'q>,
        kernel: Option<Kernel>,
        compiler: Compiler<'e, 'q>,
    ) -> Self {
        Self {
            callee: Callee::new(term, call, compiler),
            arguments: Arguments::new(call, compiler),
            kernel: kernel
                .map(|kernel| (Running::new(kernel, compiler.shared), Box::new(Selection::EMPTY))),
            output: Results::new(term, compiler),
        }
    }
}

impl Evaluate for Direct<'_, '_> {
    fn evaluate<'a>(&'a mut self, sides: Sides<'a>, rows: &[Row]) -> Result<Column<'a>, TooLarge> {
        let arguments = self.arguments.evaluate(sides, rows)?;
        self.output.column.clear();
        let left = match &mut self.kernel {
            Some((kernel, left)) => {
                kernel.apply(&arguments, rows, &mut self.output.column.numbers(), left);
                &left[..]
            }
            None => rows,
        };
        let callee = self.callee;
        if callee.result.by_value {
            callee.call_for_numbers(&arguments, left, self.output.column.numbers());
            return Ok(self.output.column.read());
        }
        self.output.compute(left, |row, output| {
            callee.call(&arguments, row, |value| output.set(row, value))
        })?;
        Ok(self.output.column.read())
    }
}

/// A function of a date or a period, which is called once for each.
pub struct Remembered<'e, 'q> {
    callee: Callee<'q>,
    arguments: Arguments<'e>,
    varying: usize,
    /// What gives a row's period. Without it, the varying argument is the period.
    kernel: Option<(Running<'e, 'q>, [Buffer; 2])>,
    periods: KeyIndex<'q>,
    results: Store,
    lookup: Box<Lookup>,
    output: Buffer,
    share: Share,
}

impl<'e, 'q> Remembered<'e, 'q> {
    pub fn new(
        term: &Term<'q>,
        call: &'e Call<'q>,
        kernel: Option<Kernel>,
        compiler: Compiler<'e, 'q>,
    ) -> Self {
        let varying = call.only_varying().expect("one argument varies");
        let period =
            if kernel.is_some() { Storage::BIGINT } else { call.arguments[varying].storage };
        Self {
            callee: Callee::new(term, call, compiler),
            arguments: Arguments::new(call, compiler),
            varying,
            kernel: kernel.map(|kernel| {
                (Running::new(kernel, compiler.shared), [period; 2].map(Buffer::new))
            }),
            periods: KeyIndex::new(
                term.expression.backend(),
                (0..1 + usize::from(kernel.is_some())).map(|_| (period, Equality::Bytewise)),
            ),
            results: Store::new(term.storage),
            lookup: Lookup::new(),
            output: Buffer::new(term.storage),
            share: compiler.shared.budget.share(),
        }
    }
}

impl Evaluate for Remembered<'_, '_> {
    fn evaluate<'a>(&'a mut self, sides: Sides<'a>, rows: &[Row]) -> Result<Column<'a>, TooLarge> {
        let arguments = self.arguments.evaluate(sides, rows)?;
        let mut periods = [arguments[self.varying]; 2];
        if let Some((kernel, [numbers, flags])) = &mut self.kernel {
            // A time that the kernel leaves is a period of its own, with a flag to tell it apart.
            let (times, mut left) = (periods[0], Selection::EMPTY);
            let (mut numbers, mut flags) = (numbers.write(), flags.write());
            kernel.apply(&arguments, rows, &mut numbers, &mut left);
            numbers.set_numbers(&left, |row| (times.word(row), times.is_null(row)));
            flags.set_numbers(rows, |_| (0, false));
            flags.set_numbers(&left, |_| (1, false));
            periods = [numbers.finish(), flags.finish()];
        }
        let room = 2 * self.share.bytes();
        if self.results.len() < self.periods.len()
            || self.results.size() + self.periods.size() > room
        {
            self.periods.clear();
            self.results.clear();
        }
        self.periods.find_or_add(&periods, rows, &mut self.lookup, |_, _| true);
        let (known, limit) = (self.results.len(), self.results.size() + room);
        for &row in rows.iter().filter(|_| known < self.periods.len()) {
            if self.lookup.numbers[row] as usize == self.results.len() {
                if self.results.size() > limit {
                    return Err(TooLarge);
                }
                self.callee.call(&arguments, row, |value| self.results.push(value));
            }
        }
        Ok(self.results.gather(rows, &self.lookup.numbers, &mut self.output))
    }
}
