//! Statements on their way to the planner: seeing them, reading their trees, and changing them.

mod count;
mod function;
mod hooks;
mod scope;
mod table;
mod tree;
mod utility;

pub use count::CountDistinct;
pub use function::Function;
pub use hooks::{Hooks, Planning, install};
pub use scope::{Expressions, Scope, Source};
pub use table::Table;
pub use tree::Node;
pub(in crate::pg) use tree::expression_tree_walker;
pub use utility::{Command, Prepared, SourceText, Utility, discard_cached_plans};
