//! A SELECT from one table, taken apart. Its expressions come as SQL for the current settings.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr::null_mut;

use pgrx::pg_sys::{self, List, Node, NodeTag, Oid, Query};

use super::session::Session;
use super::text;
use crate::pg::backend::Backend;
use crate::pg::call::arguments::Interval;
use crate::pg::nodes::{exprType, pointers};
use crate::pg::server;
use crate::pg::table::Table;

import! { guarded:
    fn pg_parse_query(text: *const c_char) -> *mut List;
    fn make_parsestate(parent: *mut pg_sys::ParseState) -> *mut pg_sys::ParseState;
    fn transformTopLevelStmt(state: *mut pg_sys::ParseState, statement: *mut pg_sys::RawStmt) -> *mut Query;
    fn get_view_query(view: pg_sys::Relation) -> *mut Query;
    fn copyObjectImpl(node: *const c_void) -> *mut c_void;
    fn ChangeVarNodes(node: *mut Node, old: c_int, new: c_int, level: c_int);
    fn deparse_context_for(alias: *const c_char, table: Oid) -> *mut List;
    fn deparse_expression(node: *mut Node, context: *mut List, prefixes: bool, casts: bool) -> *mut c_char;
    fn expression_planner(expression: *mut pg_sys::Expr) -> *mut pg_sys::Expr;
    fn contain_mutable_functions(node: *mut Node) -> bool;
    fn contain_nonstrict_functions(node: *mut Node) -> bool;
    fn pull_var_clause(node: *mut Node, flags: c_int) -> *mut List;
    fn format_type_extended(of: Oid, modifier: i32, flags: u16) -> *mut c_char;
    fn get_func_name(function: Oid) -> *mut c_char;
    fn get_func_namespace(function: Oid) -> Oid;
}
#[cfg(feature = "pg18")]
import! { guarded:
    fn flatten_group_exprs(root: *mut pg_sys::PlannerInfo, query: *mut Query, node: *mut Node) -> *mut Node;
}

/// What a query has beyond one table, WHERE and GROUP BY.
#[derive(Clone, Copy)]
pub enum Excess {
    NotOneSelect,
    NotOneTable,
    Subquery,
    Having,
    GroupingSets,
    Window,
    /// DISTINCT, ORDER BY, LIMIT or OFFSET.
    Presentation,
    /// ONLY, TABLESAMPLE, row locks, or a function that returns a set.
    Modifier,
}

/// An analysed query, in the current memory context.
pub struct Select {
    backend: Backend,
    query: *mut Query,
    table_index: c_int,
    pub table: Oid,
}

pub struct Output {
    /// `None` for a key that is only in GROUP BY.
    pub name: Option<String>,
    pub value: Value,
}

pub enum Value {
    Key(Expression),
    Aggregate(Aggregate),
    Other,
}

#[derive(Clone)]
pub struct Expression {
    pub sql: String,
    pub of_type: Oid,
    /// The numbers of the columns that it reads. System columns and the whole row are below 1.
    pub columns: Vec<i16>,
    pub is_column: bool,
    pub is_immutable: bool,
    /// Whether it is NULL wherever a column that it reads is.
    pub is_strict: bool,
    /// Its value, if it is a constant `integer` other than NULL.
    pub integer: Option<i32>,
    pub grain: Option<Grain>,
}

/// What a time is rounded down to. Each holds a constant, as SQL.
#[derive(Clone)]
pub enum Grain {
    /// By `date_trunc`.
    Unit(String),
    /// By `date_bin`.
    Stride(String),
}

pub struct Aggregate {
    pub name: String,
    pub schema: Oid,
    pub extension: Oid,
    pub arguments: Vec<Expression>,
    pub filter: Option<Expression>,
    pub is_distinct_or_ordered: bool,
    pub result_type: String,
}

/// The value of a view's column that is a constant.
#[derive(Clone, Copy)]
pub enum Constant {
    Integer(i32),
    Relation(Oid),
    Interval(Interval),
    Null,
    Other,
}

impl Select {
    /// Analyses the text, and runs nothing.
    pub fn parse(session: Session, sql: &str) -> Result<Self, Excess> {
        let sql = text::encoded(session.backend, sql);
        // SAFETY: the parser gives a list of raw statements, and each cast follows a tag.
        unsafe {
            let statements: Vec<_> =
                pointers::<pg_sys::RawStmt>(pg_parse_query(sql.as_ptr())).collect();
            let &[statement] = &statements[..] else { return Err(Excess::NotOneSelect) };
            if (*(*statement).stmt).type_ != NodeTag::T_SelectStmt {
                return Err(Excess::NotOneSelect);
            }
            let state = make_parsestate(null_mut());
            (*state).p_sourcetext = sql.as_ptr();
            Self::new(session.backend, transformTopLevelStmt(state, statement))
        }
    }

    pub fn of_view(view: &Table) -> Result<Self, Excess> {
        // SAFETY: the copy is ours, and has been analysed.
        unsafe { Self::new(view.backend, query_of(view).ok_or(Excess::NotOneSelect)?) }
    }

    /// # Safety
    /// The query has been analysed, and may be changed.
    unsafe fn new(backend: Backend, query: *mut Query) -> Result<Self, Excess> {
        // SAFETY: each cast follows a tag, or the documented contents of a list.
        unsafe {
            let q = &*query;
            let refuse_if = |has: bool, excess| if has { Err(excess) } else { Ok(()) };
            refuse_if(q.commandType != pg_sys::CmdType::CMD_SELECT, Excess::NotOneSelect)?;
            refuse_if(q.hasSubLinks || !q.cteList.is_null(), Excess::Subquery)?;
            let from: Vec<_> = pointers::<Node>((*q.jointree).fromlist).collect();
            let &[from] = &from[..] else { return Err(Excess::NotOneTable) };
            refuse_if((*from).type_ != NodeTag::T_RangeTblRef, Excess::NotOneTable)?;
            let table_index = (*from.cast::<pg_sys::RangeTblRef>()).rtindex;
            let entry = pointers::<pg_sys::RangeTblEntry>(q.rtable).nth(table_index as usize - 1);
            let entry = &*entry.expect("the range table has it");
            refuse_if(entry.rtekind != pg_sys::RTEKind::RTE_RELATION, Excess::NotOneTable)?;
            refuse_if(!q.havingQual.is_null(), Excess::Having)?;
            refuse_if(!q.groupingSets.is_null(), Excess::GroupingSets)?;
            refuse_if(q.hasWindowFuncs, Excess::Window)?;
            let is_arranged = !q.distinctClause.is_null() || !q.sortClause.is_null();
            let is_limited = !q.limitCount.is_null() || !q.limitOffset.is_null();
            refuse_if(is_arranged || is_limited, Excess::Presentation)?;
            let is_partial = !entry.inh || !entry.tablesample.is_null();
            refuse_if(is_partial || q.hasTargetSRFs || q.hasForUpdate, Excess::Modifier)?;
            #[cfg(feature = "pg18")]
            if q.hasGroupRTE {
                let flattened = flatten_group_exprs(null_mut(), query, q.targetList.cast());
                return Ok(Self::with_targets(
                    backend,
                    query,
                    flattened.cast(),
                    table_index,
                    entry.relid,
                ));
            }
            Ok(Self::with_targets(backend, query, q.targetList, table_index, entry.relid))
        }
    }

    /// # Safety
    /// The targets are the query's, and refer to its table directly.
    unsafe fn with_targets(
        backend: Backend,
        query: *mut Query,
        targets: *mut List,
        table_index: c_int,
        table: Oid,
    ) -> Self {
        // SAFETY: the query is ours to change.
        unsafe { (*query).targetList = targets };
        Self { backend, query, table_index, table }
    }

    /// The WHERE clause. This and [`outputs`](Self::outputs) call immutable functions of constants.
    pub fn filter(&self) -> Option<Expression> {
        // SAFETY: the clause is null or an expression of this query.
        unsafe { self.expression((*(*self.query).jointree).quals) }
    }

    pub fn outputs(&self) -> Vec<Output> {
        // SAFETY: these are lists of target entries and of grouping clauses.
        unsafe {
            let groups = pointers::<pg_sys::SortGroupClause>((*self.query).groupClause);
            let output = |target: *mut pg_sys::TargetEntry| {
                let (target, node) = (&*target, (*target).expr.cast::<Node>());
                let value =
                    if groups.clone().any(|key| (*key).tleSortGroupRef == target.ressortgroupref) {
                        self.expression(node).map_or(Value::Other, Value::Key)
                    } else if (*node).type_ == NodeTag::T_Aggref {
                        Value::Aggregate(self.aggregate(&*node.cast()))
                    } else {
                        Value::Other
                    };
                let name =
                    || text::decoded(self.backend, CStr::from_ptr(target.resname).to_bytes());
                Output { name: (!target.resjunk).then(name), value }
            };
            pointers((*self.query).targetList).map(output).collect()
        }
    }

    /// # Safety
    /// The call is one of this query's.
    unsafe fn aggregate(&self, call: &pg_sys::Aggref) -> Aggregate {
        // SAFETY: its arguments are target entries, and the lookups give new strings.
        unsafe {
            let arguments = pointers::<pg_sys::TargetEntry>(call.args);
            let taken = |name| text::taken(self.backend, name).unwrap_or_default();
            // Otherwise `bpchar` is written as `character`, which a cast takes for one letter.
            let unlimited = pg_sys::FORMAT_TYPE_TYPEMOD_GIVEN as u16;
            Aggregate {
                name: taken(get_func_name(call.aggfnoid)),
                schema: get_func_namespace(call.aggfnoid),
                extension: server::getExtensionOfObject(pg_sys::ProcedureRelationId, call.aggfnoid),
                arguments: arguments
                    .filter_map(|target| self.expression((*target).expr.cast()))
                    .collect(),
                filter: self.expression(call.aggfilter.cast()),
                is_distinct_or_ordered: !call.aggdistinct.is_null() || !call.aggorder.is_null(),
                result_type: taken(format_type_extended(call.aggtype, -1, unlimited)),
            }
        }
    }

    /// # Safety
    /// `node` is null, or an expression of this query with no aggregate in it.
    unsafe fn expression(&self, node: *mut Node) -> Option<Expression> {
        if node.is_null() {
            return None;
        }
        // SAFETY: only a copy is changed, and each cast follows a tag.
        unsafe {
            let node = copyObjectImpl(node.cast()).cast::<Node>();
            ChangeVarNodes(node, self.table_index, 1, 0);
            let context = deparse_context_for(c"source".as_ptr(), self.table);
            let sql = text::taken(self.backend, deparse_expression(node, context, false, true))?;
            let columns = pointers::<pg_sys::Var>(pull_var_clause(node, 0));
            let planned = expression_planner(node.cast()).cast::<Node>();
            Some(Expression {
                sql: format!("({sql})"),
                of_type: server::getBaseType(exprType(node)),
                columns: columns.map(|column| (*column).varattno).collect(),
                is_column: (*node).type_ == NodeTag::T_Var,
                is_immutable: !contain_mutable_functions(planned),
                is_strict: !contain_nonstrict_functions(planned),
                integer: match constant(planned) {
                    Constant::Integer(value) => Some(value),
                    _ => None,
                },
                grain: self.grain(planned, context),
            })
        }
    }

    /// It looks through casts and changes of zone.
    ///
    /// # Safety
    /// `node` is an expression, and `context` can deparse it.
    unsafe fn grain(&self, node: *mut Node, context: *mut List) -> Option<Grain> {
        // SAFETY: each cast follows a tag, and the lookups give new strings.
        unsafe {
            let call = match (*node).type_ {
                NodeTag::T_FuncExpr => &*node.cast::<pg_sys::FuncExpr>(),
                NodeTag::T_RelabelType => {
                    return self.grain((*node.cast::<pg_sys::RelabelType>()).arg.cast(), context);
                }
                _ => return None,
            };
            if get_func_namespace(call.funcid).to_u32() != pg_sys::PG_CATALOG_NAMESPACE {
                return None;
            }
            let mut arguments = pointers::<Node>(call.args);
            let first =
                arguments.clone().next().filter(|&first| (*first).type_ == NodeTag::T_Const);
            let constant =
                || text::taken(self.backend, deparse_expression(first?, context, false, true));
            match text::taken(self.backend, get_func_name(call.funcid))?.as_str() {
                "date_trunc" => constant().map(Grain::Unit),
                "date_bin" => constant().map(Grain::Stride),
                "timezone" | "date" | "timestamp" | "timestamptz" => {
                    arguments.find_map(|argument| self.grain(argument, context))
                }
                _ => None,
            }
        }
    }
}

/// A copy of a view's query. `None` for any other relation.
fn query_of(view: &Table) -> Option<*mut Query> {
    // SAFETY: the relation is an open view.
    view.is_view().then(|| unsafe { copyObjectImpl(get_view_query(view.as_ptr()).cast()).cast() })
}

/// The view's columns, without running it. There are none if it isn't a view.
pub fn constants(view: &Table) -> Vec<Constant> {
    // SAFETY: a query has a list of target entries.
    query_of(view).map_or_else(Vec::new, |query| unsafe {
        pointers::<pg_sys::TargetEntry>((*query).targetList)
            .map(|target| constant((*target).expr.cast()))
            .collect()
    })
}

/// # Safety
/// `node` is an expression.
unsafe fn constant(node: *mut Node) -> Constant {
    // SAFETY: the cast follows the tag, and the value is read as its type says.
    unsafe {
        if (*node).type_ != NodeTag::T_Const {
            return Constant::Other;
        }
        let pg_sys::Const { consttype, constvalue, constisnull, .. } = *node.cast();
        match consttype {
            _ if constisnull => Constant::Null,
            pg_sys::INT4OID => Constant::Integer(constvalue.value() as i32),
            pg_sys::REGCLASSOID => Constant::Relation(Oid::from_u32(constvalue.value() as u32)),
            pg_sys::INTERVALOID => Constant::Interval(Interval(*constvalue.cast_mut_ptr())),
            _ => Constant::Other,
        }
    }
}
