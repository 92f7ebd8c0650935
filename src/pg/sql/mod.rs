//! Running SQL from within the backend.

pub mod select;
pub mod session;
pub mod snapshot;
pub mod statement;
pub mod text;
