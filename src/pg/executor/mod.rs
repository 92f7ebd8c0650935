//! A running plan: its nodes, their expressions and rows, and its temporary files.

pub mod evaluate;
pub mod explain;
pub mod function;
mod node;
pub mod output;
pub mod temporary_file;

pub use self::node::{Append, HashJoin, JoinKind, NodeKind, PlanNode};
