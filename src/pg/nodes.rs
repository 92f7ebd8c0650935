//! PostgreSQL's lists and expression trees.

use std::ffi::{c_char, c_int, c_void};
use std::ptr::NonNull;

use pgrx::pg_sys::{self, Datum, InvalidOid, List, Node, NodeTag, Oid};

use crate::pg::backend::Backend;
use crate::pg::datum::varlena::Detoasted;

import! { guarded:
    fn lappend(list: *mut List, item: *mut c_void) -> *mut List;
    fn lappend_int(list: *mut List, item: c_int) -> *mut List;
    fn equal(a: *const c_void, b: *const c_void) -> bool;
    fn exprType(expression: *const Node) -> Oid;
    fn exprTypmod(expression: *const Node) -> i32;
    fn exprCollation(expression: *const Node) -> Oid;
    fn makeNullConst(of: Oid, modifier: i32, collation: Oid) -> *mut pg_sys::Const;
    fn contain_var_clause(expression: *mut Node) -> bool;
    fn contain_volatile_functions(expression: *mut Node) -> bool;
    fn contain_subplans(expression: *mut Node) -> bool;
    fn get_opcode(operator: Oid) -> Oid;
    fn makeTargetEntry(
        expression: *mut pg_sys::Expr, number: i16, name: *mut c_char, is_junk: bool
    ) -> *mut pg_sys::TargetEntry;
}

/// # Safety
/// `list` is null or valid, and doesn't change while the result is in use.
unsafe fn cells<'list>(list: *const List) -> &'list [pg_sys::ListCell] {
    // SAFETY: a list has `length` cells.
    unsafe {
        list.as_ref()
            .map_or(&[], |list| std::slice::from_raw_parts(list.elements, list.length as usize))
    }
}

/// # Safety
/// `list` is null or a list of pointers, and doesn't change while the result is in use.
pub unsafe fn pointers<'list, T>(
    list: *const List,
) -> impl ExactSizeIterator<Item = *mut T> + Clone + 'list {
    // SAFETY: the cells hold pointers.
    unsafe { cells(list).iter().map(|cell| cell.ptr_value.cast()) }
}

/// # Safety
/// `list` is null or a list of integers, and doesn't change while the result is in use.
pub unsafe fn integers<'list>(list: *const List) -> impl Iterator<Item = i32> + 'list {
    // SAFETY: the cells hold integers.
    unsafe { cells(list).iter().map(|cell| cell.int_value) }
}

/// A new list in the current memory context.
pub fn list_of<T>(_: Backend, items: impl IntoIterator<Item = *mut T>) -> *mut List {
    // SAFETY: the list is null or was just made.
    items.into_iter().fold(std::ptr::null_mut(), |list, item| unsafe { lappend(list, item.cast()) })
}

pub fn list_of_integers(_: Backend, items: impl IntoIterator<Item = i32>) -> *mut List {
    // SAFETY: the list is null or was just made.
    items.into_iter().fold(std::ptr::null_mut(), |list, item| unsafe { lappend_int(list, item) })
}

/// A new list of unnamed target entries for these expressions, numbered from 1.
pub fn target_list(
    backend: Backend,
    expressions: impl IntoIterator<Item = *mut pg_sys::Expr>,
) -> *mut List {
    let entries = (1..).zip(expressions).map(|(number, expression)| {
        // SAFETY: it only stores its arguments in a new node.
        unsafe { makeTargetEntry(expression, number, std::ptr::null_mut(), false) }
    });
    list_of(backend, entries)
}

/// An expression of the query that is being planned or run.
#[derive(Clone, Copy)]
pub struct Expr(NonNull<Node>);

/// An expression's top node, for the kinds that the batched scan looks into.
pub enum Shape {
    /// A table's own column, numbered from 0.
    Column(usize),
    Constant(Option<Datum>),
    Parameter,
    Call(FunctionCall),
    /// `value operator ANY (array)`, or `ALL`.
    Quantified {
        operator: Oid,
        is_any: bool,
        collation: Oid,
        value: Expr,
        array: Expr,
    },
    NullTest {
        value: Expr,
        is_null: bool,
    },
    Not(Expr),
    And(Exprs),
    Aggregate(AggregateCall),
    Other,
}

/// A call of a function or operator that returns one value.
#[derive(Clone, Copy)]
pub struct FunctionCall {
    pub function: Oid,
    pub operator: Option<Oid>,
    pub collation: Oid,
    pub arguments: Exprs,
    pub whole: Expr,
}

impl FunctionCall {
    /// The argument that depends on the row, if just one does.
    pub fn only_varying_argument(self) -> Option<Expr> {
        let mut varying = self.arguments.iter().filter(|argument| argument.depends_on_row());
        varying.next().filter(|_| varying.next().is_none())
    }
}

/// A call of an aggregate function.
#[derive(Clone, Copy)]
pub struct AggregateCall {
    pub function: Oid,
    pub collation: Oid,
    pub arguments: Exprs,
    pub filter: Option<Expr>,
    pub whole: Expr,
}

impl Expr {
    /// `None` for a null pointer. A target entry gives the expression inside it.
    ///
    /// # Safety
    /// `node` is null, or an expression that outlives the result. This is the backend's thread.
    pub unsafe fn new<T>(node: *mut T) -> Option<Self> {
        let expression = Self(NonNull::new(node.cast())?);
        match expression.tag() {
            // SAFETY: the tag gives the node's type.
            NodeTag::T_TargetEntry => unsafe {
                Self::new((*node.cast::<pg_sys::TargetEntry>()).expr)
            },
            _ => Some(expression),
        }
    }

    pub fn as_ptr<T>(self) -> *mut T {
        self.0.as_ptr().cast()
    }

    pub fn backend(self) -> Backend {
        // SAFETY: an expression is made on the backend's thread, and can't be sent to another.
        unsafe { Backend::assumed() }
    }

    fn tag(self) -> NodeTag {
        // SAFETY: every node starts with its tag.
        unsafe { (*self.0.as_ptr()).type_ }
    }

    /// The top node, skipping casts that change no byte, such as from `varchar` to `text`.
    pub fn shape(self) -> Shape {
        // SAFETY: each arm reads the type that the tag names, and a node's parts live as long as it.
        unsafe {
            let part = |node: *mut pg_sys::Expr| Self::new(node).expect("the node has this part");
            match self.tag() {
                NodeTag::T_RelabelType => part((*self.as_ptr::<pg_sys::RelabelType>()).arg).shape(),
                NodeTag::T_Var => match *self.as_ptr() {
                    pg_sys::Var { varattno: number @ 1.., varlevelsup: 0, .. } => {
                        Shape::Column(number as usize - 1)
                    }
                    _ => Shape::Other,
                },
                NodeTag::T_Const => {
                    let constant: &pg_sys::Const = &*self.as_ptr();
                    Shape::Constant((!constant.constisnull).then_some(constant.constvalue))
                }
                NodeTag::T_Param => Shape::Parameter,
                NodeTag::T_FuncExpr => match *self.as_ptr() {
                    pg_sys::FuncExpr { funcretset: false, funcid, inputcollid, args, .. } => {
                        self.call(funcid, None, inputcollid, args)
                    }
                    _ => Shape::Other,
                },
                NodeTag::T_OpExpr => match *self.as_ptr() {
                    pg_sys::OpExpr {
                        opretset: false, opno, opfuncid, inputcollid, args, ..
                    } => {
                        let function =
                            if opfuncid == InvalidOid { get_opcode(opno) } else { opfuncid };
                        self.call(function, Some(opno), inputcollid, args)
                    }
                    _ => Shape::Other,
                },
                NodeTag::T_ScalarArrayOpExpr => {
                    let pg_sys::ScalarArrayOpExpr { opno, useOr, inputcollid, args, .. } =
                        *self.as_ptr();
                    let [value, array] = Exprs(args).exactly().expect("it has two arguments");
                    Shape::Quantified {
                        operator: opno,
                        is_any: useOr,
                        collation: inputcollid,
                        value,
                        array,
                    }
                }
                NodeTag::T_NullTest => match *self.as_ptr() {
                    // The test of a row looks at each of its fields.
                    pg_sys::NullTest { argisrow: false, arg, nulltesttype, .. } => {
                        Shape::NullTest {
                            value: part(arg),
                            is_null: nulltesttype == pg_sys::NullTestType::IS_NULL,
                        }
                    }
                    _ => Shape::Other,
                },
                NodeTag::T_BoolExpr => {
                    let pg_sys::BoolExpr { boolop, args, .. } = *self.as_ptr();
                    match (boolop, Exprs(args).exactly()) {
                        (pg_sys::BoolExprType::NOT_EXPR, Some([negated])) => Shape::Not(negated),
                        (pg_sys::BoolExprType::AND_EXPR, _) => Shape::And(Exprs(args)),
                        _ => Shape::Other,
                    }
                }
                NodeTag::T_Aggref => {
                    let aggregate: &pg_sys::Aggref = &*self.as_ptr();
                    Shape::Aggregate(AggregateCall {
                        function: aggregate.aggfnoid,
                        collation: aggregate.inputcollid,
                        arguments: Exprs(aggregate.args),
                        filter: Self::new(aggregate.aggfilter),
                        whole: self,
                    })
                }
                _ => Shape::Other,
            }
        }
    }

    fn call(
        self,
        function: Oid,
        operator: Option<Oid>,
        collation: Oid,
        arguments: *mut List,
    ) -> Shape {
        Shape::Call(FunctionCall {
            function,
            operator,
            collation,
            arguments: Exprs(arguments),
            whole: self,
        })
    }

    pub fn is_var(self) -> bool {
        self.tag() == NodeTag::T_Var
    }

    pub fn type_oid(self) -> Oid {
        // SAFETY: an `Expr` points to a live expression node, as `new` requires.
        unsafe { exprType(self.as_ptr()) }
    }

    /// The typmod, such as the precision and scale of a `numeric`. It is -1 if none is declared.
    pub fn type_modifier(self) -> i32 {
        // SAFETY: an `Expr` points to a live expression node, as `new` requires.
        unsafe { exprTypmod(self.as_ptr()) }
    }

    /// The bytes of a constant of type `text`.
    pub fn constant_text(self) -> Option<Detoasted> {
        let Shape::Constant(value) = self.shape() else { return None };
        // SAFETY: a text is of variable length, and the constant lasts as long as the expression.
        value
            .filter(|_| self.type_oid() == pg_sys::TEXTOID)
            .map(|text| unsafe { Detoasted::packed(text) })
    }

    /// Whether it reads any column.
    pub fn depends_on_row(self) -> bool {
        // SAFETY: an `Expr` points to a live expression node, as `new` requires.
        unsafe { contain_var_clause(self.as_ptr()) }
    }

    /// Whether it has no volatile function and no subquery, so that evaluating it in another order,
    /// or twice, changes nothing.
    pub fn is_repeatable(self) -> bool {
        // SAFETY: an `Expr` points to a live expression node, as `new` requires.
        unsafe { !contain_volatile_functions(self.as_ptr()) && !contain_subplans(self.as_ptr()) }
    }

    /// `CASE WHEN condition THEN self END`.
    pub fn only_when(self, condition: Self) -> Self {
        let backend = self.backend();
        // SAFETY: the new nodes have every field that PostgreSQL reads.
        unsafe {
            let (of, collation) = (self.type_oid(), exprCollation(self.as_ptr()));
            let when = new_node(
                backend,
                pg_sys::CaseWhen {
                    xpr: pg_sys::Expr { type_: NodeTag::T_CaseWhen },
                    expr: condition.as_ptr(),
                    result: self.as_ptr(),
                    location: -1,
                },
            );
            let case = new_node(
                backend,
                pg_sys::CaseExpr {
                    xpr: pg_sys::Expr { type_: NodeTag::T_CaseExpr },
                    casetype: of,
                    casecollid: collation,
                    arg: std::ptr::null_mut(),
                    args: list_of(backend, [when]),
                    defresult: makeNullConst(of, self.type_modifier(), collation).cast(),
                    location: -1,
                },
            );
            Self(NonNull::new_unchecked(case.cast()))
        }
    }

    /// The expression that [`only_when`](Self::only_when) wrapped. Panics for any other.
    pub fn without_condition(self) -> Self {
        assert!(self.tag() == NodeTag::T_CaseExpr);
        // SAFETY: a CASE has at least one WHEN, and that has a result.
        unsafe {
            let when =
                pointers::<pg_sys::CaseWhen>((*self.as_ptr::<pg_sys::CaseExpr>()).args).next();
            when.and_then(|when| Self::new((*when).result)).expect("a CASE has a result")
        }
    }
}

impl PartialEq for Expr {
    fn eq(&self, other: &Self) -> bool {
        // SAFETY: each `Expr` points to a live expression node, as `new` requires.
        unsafe { equal(self.as_ptr(), other.as_ptr()) }
    }
}

/// A list of expressions or of target entries.
#[derive(Clone, Copy)]
pub struct Exprs(*mut List);

impl Exprs {
    /// # Safety
    /// `list` is null, or a list whose items [`Expr::new`] takes.
    pub unsafe fn new(list: *mut List) -> Self {
        Self(list)
    }

    pub fn iter(self) -> impl ExactSizeIterator<Item = Expr> + Clone {
        // SAFETY: `new` was promised a list of expressions.
        unsafe { pointers::<Node>(self.0).map(|node| Expr::new(node).expect("no item is null")) }
    }

    /// The items, if there are just this many.
    pub fn exactly<const N: usize>(self) -> Option<[Expr; N]> {
        let mut items = self.iter();
        (items.len() == N).then(|| std::array::from_fn(|_| items.next().expect("it was counted")))
    }
}

/// Moves a node into the current memory context.
pub fn new_node<T>(backend: Backend, node: T) -> *mut T {
    crate::pg::memory::leak(node, crate::pg::memory::Palloc::new(backend))
}

/// Whether an object comes with PostgreSQL, and so has the same number and meaning everywhere.
pub fn is_built_in(object: Oid) -> bool {
    object.to_u32() < pg_sys::FirstGenbkiObjectId
}
