//! The backend as a process: its settings, its helper threads and its child processes.

pub mod background;
pub mod children;
pub mod heap;
pub mod settings;
pub mod threads;
pub mod time_zone;
