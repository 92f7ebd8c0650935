//! Running PostgreSQL's expression code on values that aren't in a slot.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, Datum, ExprContext, ExprState, NodeTag, PlanState, TupleTableSlot};

use super::PlanNode;
use super::function::Function;
use crate::pg::datum::Storage;
use crate::pg::datum::value::Value;
use crate::pg::error::guard::guarded;
use crate::pg::memory::context::{Context, Scratch};
use crate::pg::nodes::{Expr, FunctionCall, Shape, Side, Variable};

import! { guarded:
    fn ExecInitExpr(expression: *mut pg_sys::Expr, parent: *mut PlanState) -> *mut ExprState;
    fn CreateExprContext(query: *mut pg_sys::EState) -> *mut ExprContext;
}

/// What expressions need around them: the query's parameters, and memory. Each expression and
/// function is prepared only once, since some keep memory until the query ends.
pub struct Environment<'q> {
    pub memory: Context<'q>,
    context: *mut ExprContext,
    compiled: RefCell<BTreeMap<*mut (), *mut ExprState>>,
    functions: RefCell<BTreeMap<*mut (), Function<'q>>>,
}

impl<'q> Environment<'q> {
    /// # Safety
    /// No work that is given to its [`Scratch`] keeps anything that it has allocated there.
    pub unsafe fn new(node: PlanNode<'q>, memory: Context<'q>) -> Self {
        // SAFETY: the node's query is running, and frees the context when it ends.
        let context = unsafe { CreateExprContext((*node.as_ptr()).state) };
        Self { memory, context, compiled: RefCell::default(), functions: RefCell::default() }
    }

    #[inline]
    pub fn scratch(&self) -> Scratch<'q> {
        // SAFETY: it lasts as long as the query, and is used only through `Scratch`.
        unsafe { Scratch::new((*self.context).ecxt_per_tuple_memory) }
    }

    pub fn function(&self, call: FunctionCall<'q>) -> Function<'q> {
        let mut functions = self.functions.borrow_mut();
        *functions.entry(call.whole.as_ptr()).or_insert_with(|| Function::of(call, self.memory))
    }

    /// Readies an expression of a node. Panics if it has a system column or a whole row.
    pub fn prepare(&self, expression: Expr<'q>, node: PlanNode<'q>) -> Expression<'_> {
        // SAFETY: it is given no parent, which keeps JIT from compiling it. An expression that needs
        // one raises an error.
        let compile =
            || self.memory.enter(|| unsafe { ExecInitExpr(expression.as_ptr(), null_mut()) });
        let state = *self.compiled.borrow_mut().entry(expression.as_ptr()).or_insert_with(compile);
        let mut variables = Vec::new();
        for mention in expression.variables() {
            let Shape::Column(variable) = mention.shape() else { panic!("it is no plain column") };
            if !variables.iter().any(|&(known, _)| known == variable) {
                variables.push((variable, mention.storage()));
            }
        }
        let slots = [Side::Left, Side::Right].map(|side| {
            let numbers = variables.iter().filter(|(variable, _)| variable.side == side);
            let last = numbers.map(|(variable, _)| variable.number).max()?;
            Some(StandInSlot::new(node, side, last + 1))
        });
        let (context, scratch, storage) = (self.context, self.scratch(), expression.storage());
        Expression { state, context, scratch, storage, variables, slots }
    }
}

/// An expression that is ready to run.
pub struct Expression<'a> {
    state: *mut ExprState,
    context: *mut ExprContext,
    scratch: Scratch<'a>,
    storage: Storage,
    variables: Vec<(Variable, Storage)>,
    slots: [Option<StandInSlot>; 2],
}

impl Expression<'_> {
    /// Evaluates it for the row whose columns `read` gives, and hands `take` the result. Panics if
    /// a column isn't stored as its type is.
    ///
    /// # Safety
    /// The values are those of a row that the expression's node could be given.
    #[inline]
    pub unsafe fn evaluate<'v>(
        &mut self,
        read: impl Fn(Variable) -> Option<Value<'v>>,
        take: impl FnOnce(Option<Value>),
    ) {
        for &(variable, storage) in &self.variables {
            let value = read(variable).inspect(|value| assert!(value.storage() == storage));
            let slot = self.slots[variable.side as usize].as_mut().expect("it reads this side");
            slot.values[variable.number] = value.map_or(Datum::null(), Value::datum);
            slot.nulls[variable.number] = value.is_none();
        }
        let [left, right] =
            self.slots.each_mut().map(|slot| slot.as_mut().map_or(null_mut(), StandInSlot::as_ptr));
        let (state, context, storage) = (self.state, self.context, self.storage);
        // SAFETY: every column that the expression reads has just been set. Its result is of its
        // type, and lasts until the scratch memory is freed.
        self.scratch.with(|| unsafe {
            ((*context).ecxt_scantuple, (*context).ecxt_outertuple) = (left, left);
            (*context).ecxt_innertuple = right;
            take(run(state, context).map(|datum| Value::new(datum, storage)));
        });
    }
}

/// # Safety
/// The context has the rows that the expression reads.
#[inline]
pub(super) unsafe fn run(state: *mut ExprState, context: *mut ExprContext) -> Option<Datum> {
    // SAFETY: a compiled expression has its function, and the closure holds nothing to drop.
    unsafe {
        guarded(|| {
            let mut is_null = false;
            let value = (*state).evalfunc.unwrap_unchecked()(state, context, &mut is_null);
            (!is_null).then_some(value)
        })
    }
}

/// What `ExecQual` does. A null pointer is no condition.
///
/// # Safety
/// As for [`run`].
pub(super) unsafe fn passes(conditions: *mut ExprState, context: *mut ExprContext) -> bool {
    // SAFETY: the context is valid, and conditions give a boolean.
    conditions.is_null()
        || unsafe {
            let memory = crate::pg::memory::StateMemory::new((*context).ecxt_per_tuple_memory);
            memory.enter(|_| run(conditions, context)).is_some_and(|truth| truth.value() as u8 != 0)
        }
}

/// A virtual slot in which only the columns that an expression reads are set.
struct StandInSlot {
    slot: TupleTableSlot,
    values: Vec<Datum>,
    nulls: Vec<bool>,
}

impl StandInSlot {
    fn new(node: PlanNode, side: Side, columns: usize) -> Self {
        let state = node.as_ptr();
        // SAFETY: a node with a child reads that child's rows, and any other here is a scan.
        let descriptor = unsafe {
            match (side, node.tag()) {
                (Side::Right, _) => (*(*state).righttree).ps_ResultTupleDesc,
                (_, NodeTag::T_Result | NodeTag::T_HashJoin) => {
                    (*(*state).lefttree).ps_ResultTupleDesc
                }
                _ => (*state).scandesc,
            }
        };
        assert!(!descriptor.is_null(), "the node has this side");
        let slot = TupleTableSlot {
            type_: NodeTag::T_TupleTableSlot,
            tts_ops: &raw const pg_sys::TTSOpsVirtual,
            tts_tupleDescriptor: descriptor,
            tts_nvalid: columns as i16,
            ..Default::default()
        };
        Self { slot, values: vec![Datum::null(); columns], nulls: vec![true; columns] }
    }

    #[inline]
    fn as_ptr(&mut self) -> *mut TupleTableSlot {
        (self.slot.tts_values, self.slot.tts_isnull) =
            (self.values.as_mut_ptr(), self.nulls.as_mut_ptr());
        &raw mut self.slot
    }
}
