//! What the node would have to do for a query.

use super::aggregates::Kind;
use super::layout::{Layout, MAX_KEYS, Output, Stage, Wiring};
use crate::pg::catalog::lookup::AggregateParts;
use crate::pg::nodes::{AggregateCall, Expr, Shape};
use crate::pg::planner::{Costs, Grouping, Key};

/// Why a query keeps the ordinary plan.
pub type Refusal = &'static str;

pub struct Work<'q> {
    /// What the plan below has to give.
    pub inputs: Vec<Expr<'q>>,
    /// What the node gives: stored values, and then results.
    pub columns: Vec<Expr<'q>>,
    /// For each state, the first aggregate that has it.
    pub states: Vec<(AggregateCall<'q>, Kind)>,
    pub layout: Layout,
}

impl<'q> Work<'q> {
    /// `None` if the query has none of our aggregates.
    pub fn of(grouping: Grouping<'q>) -> Option<Result<Self, Refusal>> {
        let keys = grouping.keys()?;
        let (mut carried, mut results) = (Vec::new(), Vec::new());
        let mut unvisited: Vec<_> = grouping.results().collect();
        unvisited.reverse();
        while let Some(expression) = unvisited.pop() {
            grouping.memory.backend().check_interrupts();
            let found = match expression.shape() {
                _ if keys.iter().any(|key| key.output == expression) => continue,
                _ if expression.is_variable() => &mut carried,
                Shape::Aggregate(_) | Shape::Grouping(_) if !expression.is_relabelled() => {
                    &mut results
                }
                _ => {
                    unvisited.extend(expression.parts().into_iter().rev());
                    continue;
                }
            };
            if !found.contains(&expression) {
                found.push(expression);
            }
        }
        let is_ours = |result: &Expr| matches!(result.shape(), Shape::Aggregate(call) if Kind::of_ours(call).is_some());
        results.iter().any(is_ours).then(|| Self::new(grouping, &keys, carried, results))
    }

    fn new(
        grouping: Grouping<'q>,
        keys: &[Key<'q>],
        carried: Vec<Expr<'q>>,
        results: Vec<Expr<'q>>,
    ) -> Result<Self, Refusal> {
        let require = |holds: bool, otherwise| if holds { Ok(()) } else { Err(otherwise) };
        let allows_hashing = Costs::current(grouping.memory.backend()).allows_hash_aggregation;
        require(!grouping.returns_sets(), "the select list has a set-returning function")?;
        require(keys.len() <= MAX_KEYS, "there are more than 63 keys")?;
        require(keys.is_empty() || allows_hashing, "enable_hashagg is off")?;
        require(keys.iter().all(|key| key.can_hash), "a key's type can't be hashed")?;
        let number_of = |reference: &u32| keys.iter().position(|key| key.reference == *reference);
        let numbers_of = |references: &[u32]| {
            references
                .iter()
                .map(number_of)
                .collect::<Option<Vec<_>>>()
                .ok_or("the planner has dropped a key")
        };
        let sets = grouping
            .sets()
            .into_iter()
            .map(|set| Ok(numbers_of(&set)?.iter().fold(0, |mask, key| mask | 1 << key)));
        let sets: Vec<u64> = sets.collect::<Result<_, Refusal>>()?;
        // The select list finds the node's columns by their expressions, which must tell them apart.
        let is_distinct = |(index, key): (usize, &Key)| {
            !key.input.variables().is_empty()
                && keys[..index].iter().all(|earlier| earlier.input != key.input)
        };
        require(
            sets.is_empty() || carried.is_empty() && keys.iter().enumerate().all(is_distinct),
            "its grouping sets have a constant, a repeated key or a column that isn't grouped",
        )?;

        let mut work = Self {
            inputs: keys.iter().map(|key| key.input).chain(carried.iter().copied()).collect(),
            columns: keys
                .iter()
                .map(|key| key.output)
                .chain(carried.iter().chain(&results).copied())
                .collect(),
            states: Vec::new(),
            layout: Layout {
                stage: Stage::Whole,
                keys: keys.iter().map(|key| key.equality.to_u32()).collect(),
                stored: keys.len() + carried.len(),
                is_one_group: !grouping.has_group_by() && sets.is_empty(),
                sets,
                sets_take_rows: false,
                states: Vec::new(),
                results: Vec::new(),
            },
        };
        for result in results {
            let output = match result.shape() {
                Shape::Aggregate(call) => Output::Aggregate(work.state_of(call, grouping)?),
                Shape::Grouping(references) => Output::Grouping(numbers_of(&references)?),
                _ => unreachable!("there are two kinds of result"),
            };
            work.layout.results.push(output);
        }
        require(work.inputs.len() <= 1600, "there are more than 1,600 keys and arguments")?;
        // The node evaluates a column at a time, and may read a join's small side twice.
        let is_volatile =
            work.inputs.iter().any(|input| input.is_volatile()) || grouping.has_volatile_rows();
        require(!is_volatile, "it calls a volatile function")?;
        Ok(work)
    }

    /// The number of an aggregate's state, which is added unless another aggregate has the same.
    fn state_of(
        &mut self,
        call: AggregateCall<'q>,
        grouping: Grouping<'q>,
    ) -> Result<usize, Refusal> {
        call.is_plain.then_some(()).ok_or("an aggregate has DISTINCT or ORDER BY")?;
        let kind = Kind::of(call).ok_or("an aggregate depends on order, or isn't built in")?;
        let is_constant = |argument: Expr| matches!(argument.shape(), Shape::Constant(_));
        let has_constant_parameters =
            kind.is_ours() && call.arguments.iter().skip(1).all(is_constant);
        let is_plain =
            |argument: Expr| matches!(argument.shape(), Shape::Column(_) | Shape::Constant(_));
        // PostgreSQL would run the subquery twice: for the filter, and for the CASE below.
        if call.filter.is_some_and(Expr::has_subplan) && !call.arguments.iter().all(is_plain) {
            return Err("an aggregate of an expression has a subquery in its FILTER");
        }
        let filter = call.filter.map(|filter| self.input(filter));
        let arguments =
            call.arguments.iter().take(if has_constant_parameters { 1 } else { usize::MAX });
        let arguments =
            arguments.map(|argument| match call.filter.filter(|_| !is_plain(argument)) {
                None => self.input(argument),
                // It might fail on a row that the FILTER rejects.
                Some(filter) => self.input(argument.only_when(filter, grouping.memory)),
            });
        let wiring = Wiring { filter, arguments: arguments.collect() };

        let parts =
            |call: AggregateCall| AggregateParts::of(grouping.memory.backend(), call.function);
        let is_same = |(&(other, other_kind), other_wiring): (&(AggregateCall, Kind), &Wiring)| {
            (other_kind, other_wiring, other.collation) == (kind, &wiring, call.collation)
                && other.arguments.iter().eq(call.arguments.iter())
                && parts(other) == parts(call)
        };
        Ok(self.states.iter().zip(&self.layout.states).position(is_same).unwrap_or_else(|| {
            self.states.push((call, kind));
            self.layout.states.push(wiring.clone());
            self.states.len() - 1
        }))
    }

    /// The place of an expression among the inputs, to which it is added if it is new.
    fn input(&mut self, expression: Expr<'q>) -> usize {
        self.inputs.iter().position(|&known| known == expression).unwrap_or_else(|| {
            self.inputs.push(expression);
            self.inputs.len() - 1
        })
    }

    pub fn keys(&self) -> &[Expr<'q>] {
        &self.inputs[..self.layout.keys.len()]
    }
}
