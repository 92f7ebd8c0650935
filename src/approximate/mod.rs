//! The opt-in rewrite of `count(DISTINCT x)` into `hll_approx_count_distinct(x, p)`.
//!
//! An estimate may only go to the client. So a query is rewritten just before it is planned, if the
//! client sent it ([`origin`]) and it only reads ([`rewrite`]). docs/approximate.md has the rules.

mod key;
mod origin;
mod remote;
mod rewrite;
mod setting;

use crate::pg::backend::Backend;
use crate::pg::query::{self, Hooks, Planning, Utility};

/// Defines the setting and installs the hooks. It may be called in the middle of any statement.
pub fn install(backend: Backend) {
    setting::define();
    query::install::<Approximation>(backend);
}

struct Approximation;

impl Hooks for Approximation {
    fn is_active() -> bool {
        setting::precision().is_some()
    }

    fn before_planning(planning: &mut Planning) {
        if let Some(precision) = setting::precision()
            && origin::rows_go_to_client(planning)
        {
            rewrite::approximate_counts(planning, precision);
        }
    }

    fn around_utility(utility: Utility, run: impl FnOnce()) {
        let _running = origin::RunningUtility::enter(utility);
        run();
    }
}
