//! What kind of expression a node is.

use pgrx::pg_sys::{self, InvalidOid, List, NodeTag, Oid};

use super::{Expr, Exprs, integers, list_of, pointers};
use crate::pg::datum::Storage;
use crate::pg::datum::value::Value;
use crate::pg::memory::context::Context;

import! { guarded: fn get_opcode(operator: Oid) -> Oid; }

/// An expression's top node, for the kinds that the batched scan looks into.
pub enum Shape<'q> {
    Column(Variable),
    Constant(Option<Value<'q>>),
    Call(FunctionCall<'q>),
    /// `value operator ANY (array)`, or `ALL`.
    Quantified {
        operator: Oid,
        is_any: bool,
        collation: Oid,
        value: Expr<'q>,
        array: Expr<'q>,
    },
    /// Whether a value is, or isn't, NULL or a certain boolean.
    Is {
        value: Expr<'q>,
        what: Option<bool>,
        is_negated: bool,
    },
    Not(Expr<'q>),
    And(Exprs<'q>),
    Or(Exprs<'q>),
    Coalesce(Exprs<'q>),
    /// `CASE` or `NULLIF`, whose parts [`Expr::branches`] gives.
    Case,
    Aggregate(AggregateCall<'q>),
    /// `GROUPING(…)`, with the numbers by which GROUP BY refers to its arguments.
    Grouping(Vec<u32>),
    Other,
}

/// An ordinary column, as opposed to a system column or a whole row.
#[derive(Clone, Copy, PartialEq)]
pub struct Variable {
    pub side: Side,
    /// From 0.
    pub number: usize,
}

/// Which row a plan node's column is in.
#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    /// The row that it scans, or that its first child gives.
    Left,
    /// The row of a join's second child.
    Right,
}

/// A call of a function or operator that returns one value.
#[derive(Clone, Copy)]
pub struct FunctionCall<'q> {
    pub function: Oid,
    pub operator: Option<Oid>,
    pub collation: Oid,
    pub arguments: Exprs<'q>,
    pub whole: Expr<'q>,
}

/// A call of an aggregate function.
#[derive(Clone, Copy)]
pub struct AggregateCall<'q> {
    pub function: Oid,
    pub collation: Oid,
    pub arguments: Exprs<'q>,
    pub filter: Option<Expr<'q>>,
    /// Whether it has neither `DISTINCT` nor an order.
    pub is_plain: bool,
    pub state_type: Oid,
    pub whole: Expr<'q>,
}

/// The parts of a `CASE`.
pub struct Branches<'q> {
    /// The value that each condition compares, if they have one. They hold this very node.
    pub operand: Option<Expr<'q>>,
    /// Conditions with their results, of which `None` is NULL.
    pub whens: Vec<(Expr<'q>, Option<Expr<'q>>)>,
    pub otherwise: Expr<'q>,
}

impl<'q> Expr<'q> {
    /// The top node, skipping casts that change no byte, such as from `varchar` to `text`.
    pub fn shape(self) -> Shape<'q> {
        use pg_sys::{BoolExprType, BoolTestType};
        // SAFETY: each arm reads the type that the tag names, and a node's parts live as long as it.
        unsafe {
            let part = |node: *mut pg_sys::Expr| Self::new(node).expect("the node has this part");
            let call = |function, operator, collation, arguments: *mut List| {
                let arguments = Exprs::new(arguments);
                Shape::Call(FunctionCall { function, operator, collation, arguments, whole: self })
            };
            match self.tag() {
                NodeTag::T_RelabelType => part((*self.as_ptr::<pg_sys::RelabelType>()).arg).shape(),
                NodeTag::T_Var => match *self.as_ptr() {
                    pg_sys::Var { varattno: number @ 1.., varlevelsup: 0, varno, .. } => {
                        let side =
                            if varno == pg_sys::INNER_VAR { Side::Right } else { Side::Left };
                        Shape::Column(Variable { side, number: number as usize - 1 })
                    }
                    _ => Shape::Other,
                },
                NodeTag::T_Const => {
                    let constant: &pg_sys::Const = &*self.as_ptr();
                    let storage =
                        Storage { len: constant.constlen as i16, by_value: constant.constbyval };
                    let value = || Value::new(constant.constvalue, storage);
                    Shape::Constant((!constant.constisnull).then(value))
                }
                NodeTag::T_FuncExpr => match *self.as_ptr() {
                    pg_sys::FuncExpr { funcretset: false, funcid, inputcollid, args, .. } => {
                        call(funcid, None, inputcollid, args)
                    }
                    _ => Shape::Other,
                },
                NodeTag::T_OpExpr => match *self.as_ptr() {
                    pg_sys::OpExpr {
                        opretset: false, opno, opfuncid, inputcollid, args, ..
                    } => {
                        let function =
                            if opfuncid == InvalidOid { get_opcode(opno) } else { opfuncid };
                        call(function, Some(opno), inputcollid, args)
                    }
                    _ => Shape::Other,
                },
                NodeTag::T_ScalarArrayOpExpr => {
                    let pg_sys::ScalarArrayOpExpr { opno, useOr, inputcollid, args, .. } =
                        *self.as_ptr();
                    let [value, array] = Exprs::new(args).exactly().expect("it has two arguments");
                    let (operator, is_any, collation) = (opno, useOr, inputcollid);
                    Shape::Quantified { operator, is_any, collation, value, array }
                }
                NodeTag::T_NullTest => match *self.as_ptr() {
                    // The test of a row looks at each of its fields.
                    pg_sys::NullTest { argisrow: false, arg, nulltesttype, .. } => {
                        let is_negated = nulltesttype == pg_sys::NullTestType::IS_NOT_NULL;
                        Shape::Is { value: part(arg), what: None, is_negated }
                    }
                    _ => Shape::Other,
                },
                NodeTag::T_BooleanTest => {
                    let pg_sys::BooleanTest { arg, booltesttype, .. } = *self.as_ptr();
                    let (what, is_negated) = match booltesttype {
                        BoolTestType::IS_TRUE => (Some(true), false),
                        BoolTestType::IS_NOT_TRUE => (Some(true), true),
                        BoolTestType::IS_FALSE => (Some(false), false),
                        BoolTestType::IS_NOT_FALSE => (Some(false), true),
                        test => (None, test == BoolTestType::IS_NOT_UNKNOWN),
                    };
                    Shape::Is { value: part(arg), what, is_negated }
                }
                NodeTag::T_BoolExpr => {
                    let pg_sys::BoolExpr { boolop, args, .. } = *self.as_ptr();
                    match (boolop, Exprs::new(args).exactly()) {
                        (BoolExprType::NOT_EXPR, Some([negated])) => Shape::Not(negated),
                        (BoolExprType::AND_EXPR, _) => Shape::And(Exprs::new(args)),
                        _ => Shape::Or(Exprs::new(args)),
                    }
                }
                NodeTag::T_CoalesceExpr => {
                    Shape::Coalesce(Exprs::new((*self.as_ptr::<pg_sys::CoalesceExpr>()).args))
                }
                NodeTag::T_CaseExpr | NodeTag::T_NullIfExpr => Shape::Case,
                NodeTag::T_Aggref => {
                    let aggregate: &pg_sys::Aggref = &*self.as_ptr();
                    Shape::Aggregate(AggregateCall {
                        function: aggregate.aggfnoid,
                        collation: aggregate.inputcollid,
                        arguments: Exprs::new(aggregate.args),
                        filter: Self::new(aggregate.aggfilter),
                        is_plain: aggregate.aggdistinct.is_null() && aggregate.aggorder.is_null(),
                        state_type: aggregate.aggtranstype,
                        whole: self,
                    })
                }
                NodeTag::T_GroupingFunc => {
                    let references = integers((*self.as_ptr::<pg_sys::GroupingFunc>()).refs);
                    Shape::Grouping(references.map(|reference| reference as u32).collect())
                }
                _ => Shape::Other,
            }
        }
    }

    /// A `CASE` or a `NULLIF`, with each comparison written out as a condition. `None` if it
    /// can't be written so.
    pub fn branches(self, memory: Context<'q>) -> Option<Branches<'q>> {
        import! { guarded: fn func_strict(function: Oid) -> bool; }
        // SAFETY: each cast follows a tag, and `NULLIF` has an operator's fields. The new nodes are
        // copies of whole ones, with an operand of the same type.
        unsafe {
            let comparison = |model: pg_sys::OpExpr, operands: [*mut pg_sys::Node; 2]| {
                Self::new(memory.node(pg_sys::OpExpr {
                    xpr: pg_sys::Expr { type_: NodeTag::T_OpExpr },
                    opresulttype: pg_sys::BOOLOID,
                    opcollid: InvalidOid,
                    args: memory.enter(|| list_of(self.backend(), operands)),
                    ..model
                }))
            };
            if self.tag() == NodeTag::T_NullIfExpr {
                let null_if: pg_sys::OpExpr = *self.as_ptr();
                let [value, other] = Exprs::new(null_if.args).exactly()?;
                let is_equal = comparison(null_if, [value.as_ptr(), other.as_ptr()])?;
                let is_strict = func_strict(get_opcode(null_if.opno));
                return is_strict.then(|| Branches {
                    operand: Some(value),
                    whens: vec![(is_equal, None)],
                    otherwise: value,
                });
            }
            let case: &pg_sys::CaseExpr =
                (self.tag() == NodeTag::T_CaseExpr).then(|| &*self.as_ptr())?;
            let branches = pointers::<pg_sys::CaseWhen>(case.args).map(|when| {
                let mut condition = Self::new((*when).expr)?;
                if !case.arg.is_null() {
                    let test: pg_sys::OpExpr =
                        (condition.tag() == NodeTag::T_OpExpr).then(|| *condition.as_ptr())?;
                    let [mut stand_in, other] = Exprs::new(test.args).exactly()?;
                    let mut value = case.arg.cast();
                    if stand_in.tag() == NodeTag::T_RelabelType {
                        let cast: pg_sys::RelabelType = *stand_in.as_ptr();
                        stand_in = Self::new(cast.arg)?;
                        value = memory.node(pg_sys::RelabelType { arg: case.arg, ..cast }).cast();
                    }
                    (stand_in.tag() == NodeTag::T_CaseTestExpr).then_some(())?;
                    condition = comparison(test, [value, other.as_ptr()])?;
                }
                Some((condition, Self::new((*when).result)))
            });
            let (operand, otherwise) = (Self::new(case.arg), Self::new(case.defresult)?);
            Some(Branches { operand, whens: branches.collect::<Option<_>>()?, otherwise })
        }
    }
}
