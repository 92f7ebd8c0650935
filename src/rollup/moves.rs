//! Refusing a MERGE that moves a row to another partition.
//!
//! PostgreSQL gives such a row to statement triggers as a delete and an insert, and fires those only
//! if the MERGE has these actions too. So a row trigger notes each row that moves, and the update's
//! trigger, which fires after it, must find them all among its old rows.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};

use pgrx::pg_sys::Oid;

use super::Rollup;
use crate::pg::error::report::unsupported;
use crate::pg::table::store::Store;
use crate::pg::table::trigger::{Level, Trigger};

thread_local! {
    /// The fingerprints of rows that have moved, by the statement and the rollup's anchor.
    static MOVED: RefCell<HashMap<(Level, Oid), HashSet<u64>>> = RefCell::default();
}

pub fn note(rollup: &Rollup, trigger: &Trigger) {
    let (level, mut fingerprint) = (trigger.level(), None);
    trigger.old_rows().for_each_fingerprint(|found| fingerprint = Some(found));
    MOVED.with_borrow_mut(|moved| {
        // A statement that failed has left its rows here.
        moved.retain(|(earlier, _), _| earlier.transaction == level.transaction);
        moved.entry((level, rollup.layout.anchor)).or_default().extend(fingerprint);
    });
}

pub fn require_among(old: &Store, rollup: &Rollup, trigger: &Trigger) {
    if MOVED.with_borrow(HashMap::is_empty) {
        return;
    }
    let key = (trigger.level(), rollup.layout.anchor);
    let Some(mut unseen) = MOVED.with_borrow_mut(|moved| moved.remove(&key)) else { return };
    old.for_each_fingerprint(|fingerprint| _ = unseen.remove(&fingerprint));
    if !unseen.is_empty() {
        unsupported(
            &format!(
                "rollup \"{}\" can't follow a MERGE that moves a row to another partition",
                rollup.name()
            ),
            Some("Change the partition key with UPDATE ... FROM, and leave the rest to MERGE."),
        );
    }
}
