//! A query among those around it, and where its rows and columns come from.

use std::ffi::CStr;

use pgrx::pg_sys::{self, CommonTableExpr, List, NodeTag, Query, RTEKind, RangeTblEntry};

use super::{Node, Table};
use crate::pg::nodes::pointers;

/// A query, with the chain of those that it is nested in.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub query: Node<'a>,
    outer: Option<&'a Scope<'a>>,
}

/// An entry of a query's range table.
pub enum Source<'a> {
    Table(Table),
    /// A subquery, a view or a CTE.
    Query(Scope<'a>),
    /// A join or a grouping. It adds no rows, and its columns are expressions of the same query.
    Aliases(Scope<'a>, Expressions<'a>),
    /// A function, `VALUES` and the like.
    Computed,
}

/// A list of expressions, in which a dropped column leaves a gap.
#[derive(Clone, Copy)]
pub struct Expressions<'a>(Node<'a>, *mut List);

impl<'a> Expressions<'a> {
    /// That of one column, counted from 1. Column 0 is the whole row, and gives them all.
    pub fn of_column(self, number: i16) -> impl Iterator<Item = Node<'a>> {
        // SAFETY: the list is part of the tree, and holds nodes.
        let all = unsafe { pointers(self.1).map(move |item| Node::new(self.0.backend, item)) };
        (1..)
            .zip(all)
            .filter_map(move |(place, item)| item.filter(|_| [0, place].contains(&number)))
    }
}

impl<'a> Scope<'a> {
    /// `None` if the node isn't a query.
    pub fn of(node: Node<'a>, outer: Option<&'a Scope<'a>>) -> Option<Self> {
        node.is(NodeTag::T_Query).then_some(Self { query: node, outer })
    }

    fn fields(&self) -> &'a Query {
        // SAFETY: `of` has checked the tag.
        unsafe { &*self.query.as_ptr() }
    }

    pub(super) fn levels_up(&'a self, levels: u32) -> &'a Self {
        (0..levels).fold(self, |scope, _| scope.outer.expect("the parser has found that level"))
    }

    /// Whether it is a `UNION` or the like, whose branches are its sources.
    pub fn is_set_operation(&self) -> bool {
        !self.fields().setOperations.is_null()
    }

    /// Its target entries.
    pub fn outputs(&self) -> Expressions<'a> {
        Expressions(self.query, self.fields().targetList)
    }

    pub fn sources(&'a self) -> impl Iterator<Item = Source<'a>> {
        self.entries().map(|entry| self.source(entry))
    }

    /// If the node names a column, its source and its number there.
    pub fn column(&'a self, node: Node<'a>) -> Option<(Source<'a>, i16)> {
        // SAFETY: the cast follows the tag.
        let column = node.is(NodeTag::T_Var).then(|| unsafe { &*node.as_ptr::<pg_sys::Var>() })?;
        let scope = self.levels_up(column.varlevelsup);
        let entry = scope.entries().nth(column.varno as usize - 1)?;
        Some((scope.source(entry), column.varattno))
    }

    fn entries(&self) -> impl Iterator<Item = &'a RangeTblEntry> + use<'a> {
        // SAFETY: a range table is a list of `RangeTblEntry`.
        unsafe { pointers::<RangeTblEntry>(self.fields().rtable).map(|entry| &*entry) }
    }

    fn source(&'a self, entry: &RangeTblEntry) -> Source<'a> {
        let aliases = |list| Source::Aliases(*self, Expressions(self.query, list));
        match entry.rtekind {
            // Before PostgreSQL 16, a view's query has two entries for the view, which are never read.
            RTEKind::RTE_RELATION if entry.relkind as u8 == pg_sys::RELKIND_VIEW => {
                aliases(std::ptr::null_mut())
            }
            RTEKind::RTE_RELATION => Source::Table(Table::new(self.query.backend, entry)),
            RTEKind::RTE_SUBQUERY => self.nested(entry.subquery.cast()),
            RTEKind::RTE_CTE => self.levels_up(entry.ctelevelsup).common_table(entry),
            RTEKind::RTE_JOIN => aliases(entry.joinaliasvars),
            #[cfg(feature = "pg18")]
            RTEKind::RTE_GROUP => aliases(entry.groupexprs),
            _ => Source::Computed,
        }
    }

    fn common_table(&'a self, reference: &RangeTblEntry) -> Source<'a> {
        // SAFETY: the list holds `CommonTableExpr`s, and both names are C strings.
        let found = unsafe {
            pointers::<CommonTableExpr>(self.fields().cteList)
                .map(|table| &*table)
                .find(|table| CStr::from_ptr(table.ctename) == CStr::from_ptr(reference.ctename))
        };
        found.map_or(Source::Computed, |table| self.nested(table.ctequery))
    }

    fn nested(&'a self, query: *mut pg_sys::Node) -> Source<'a> {
        // SAFETY: it is part of the same tree.
        let query = unsafe { Node::new(self.query.backend, query) };
        query.and_then(|query| Self::of(query, Some(self))).map_or(Source::Computed, Source::Query)
    }
}
