//! The node's lines in EXPLAIN.

use std::collections::BTreeSet;
use std::ffi::{CStr, CString};

use super::plan::aggregates::Kind;
use super::plan::layout::Stage;
use super::plan::pipeline::{Action, Finish, Step};
use super::plan::term::Term;
use super::running::Running;
use super::statistics::Statistics;
use crate::pg::backend::Backend;
use crate::pg::catalog::lookup::function_name;
use crate::pg::executor::PlanNode;
use crate::pg::executor::explain::{Explain, name_of};

pub fn describe(backend: Backend, explain: Explain, running: &Running) {
    let Running { layout, input, statistics, .. } = running;
    if layout.stage != Stage::Final {
        let keys = input.node.outputs().iter().take(layout.keys.len());
        explain.list(
            c"Group Key",
            &keys.map(|key| explain.text_of(key, input.node, false)).collect::<Vec<_>>(),
        );
        if !layout.sets.is_empty() {
            explain.number(c"Grouping Sets", layout.sets.len() as u64, None);
        }
        let mut lines =
            Lines { explain, statistics, items: Default::default(), seen: BTreeSet::new() };
        lines.add_step(input);
        for call in
            running.calls.iter().flatten().filter(|&&call| Kind::of(call) == Some(Kind::BuiltIn))
        {
            lines.add(
                Line::OtherAggregates,
                CString::new(function_name(backend, call.function)).unwrap_or_default(),
            );
        }
        LABELS.iter().zip(&lines.items).for_each(|(label, items)| explain.list(label, items));
    }
    if explain.is_analyze() {
        explain.number(c"Peak Memory Usage", statistics.peak_bytes().div_ceil(1024), Some(c"kB"));
        explain.number(c"Disk Usage", statistics.spilled_bytes().div_ceil(1024), Some(c"kB"));
    }
}

#[derive(Clone, Copy)]
enum Line {
    NativeScans,
    NativeJoins,
    OtherPlans,
    NativeFilters,
    OtherFilters,
    OtherExpressions,
    OtherAggregates,
}

const LABELS: [&CStr; 7] = [
    c"Native Scans",
    c"Native Joins",
    c"Other Plans",
    c"Native Filters",
    c"Other Filters",
    c"Other Expressions",
    c"Other Aggregates",
];

struct Lines<'a> {
    explain: Explain,
    statistics: &'a Statistics,
    items: [Vec<CString>; LABELS.len()],
    /// Partitions mostly have the same items, which are shown once.
    seen: BTreeSet<(usize, CString)>,
}

impl Lines<'_> {
    fn add(&mut self, line: Line, item: CString) {
        if self.seen.insert((line as usize, item.clone())) {
            self.items[line as usize].push(item);
        }
    }

    fn add_step(&mut self, step: &Step) {
        let node = step.node;
        match &step.action {
            Action::Scan(scan) => {
                self.add(Line::NativeScans, name_of(node));
                self.add_finish(&scan.finish, node);
            }
            Action::Append(..) => {}
            Action::Map(_, finish) => self.add_finish(finish, node),
            Action::Join(join) if !self.statistics.has_overflowed(node) => {
                let equalities = join
                    .equalities
                    .iter()
                    .map(|equality| self.explain.text_of(equality, node, true));
                let equalities =
                    equalities.map(CString::into_bytes).collect::<Vec<_>>().join(&b" AND "[..]);
                let item = [format!("{:?} ", join.kind).into_bytes(), equalities].concat();
                self.add(
                    Line::NativeJoins,
                    CString::new(item).expect("its parts have no zero byte"),
                );
                self.add_expressions(join.left_keys.iter().chain(&join.right_keys), node);
                self.add_filters(&join.conditions, node);
                self.add_finish(&join.finish, node);
            }
            Action::Join(_) | Action::Other => return self.add(Line::OtherPlans, name_of(node)),
        }
        step.children().into_iter().for_each(|child| self.add_step(child));
    }

    fn add_finish(&mut self, finish: &Finish, node: PlanNode) {
        self.add_filters(&finish.conditions, node);
        self.add_expressions(finish.outputs.iter().flatten(), node);
    }

    fn add_filters(&mut self, conditions: &[Term], node: PlanNode) {
        for condition in conditions {
            let line = if condition.is_native() { Line::NativeFilters } else { Line::OtherFilters };
            self.add(line, self.explain.text_of(condition.expression, node, false));
        }
    }

    fn add_expressions<'t, 'q: 't>(
        &mut self,
        terms: impl Iterator<Item = &'t Term<'q>>,
        node: PlanNode,
    ) {
        for term in terms.filter(|term| !term.is_native()) {
            self.add(Line::OtherExpressions, self.explain.text_of(term.expression, node, false));
        }
    }
}
