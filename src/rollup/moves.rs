//! Following a MERGE that moves a row to another partition.
//!
//! PostgreSQL gives such a row to statement triggers as a delete and an insert, and fires those only
//! if the MERGE has these actions too. So row triggers note where each row that moves was and is.
//! The update's trigger follows those that it wasn't given, and the other two leave them out.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};

use pgrx::pg_sys::Oid;

use super::updates::Pairing;
use super::{Rollup, Work, oid_array};
use crate::pg::backend::Backend;
use crate::pg::error::report::unsupported;
use crate::pg::sql::snapshot::{command_id, transaction_id};
use crate::pg::table::store::Store;
use crate::pg::table::trigger::{Level, Place, Trigger, Write};
use crate::pg::table::{self, Lock};

struct Move {
    from: Place,
    /// That of the old version.
    fingerprint: u64,
    to: Option<Place>,
}

/// Those of one statement.
#[derive(Default)]
struct Moves {
    all: Vec<Move>,
    followed: usize,
    /// The table whose trigger has treated some as a MERGE's.
    merged: Option<Oid>,
}

impl Moves {
    /// Another table's trigger is another command's, whose rows only look like those that moved.
    fn take_for_merge(&mut self, rollup: &Rollup, trigger: &Trigger) {
        if *self.merged.get_or_insert(trigger.table()) != trigger.table() {
            refuse_several_commands(rollup);
        }
    }

    /// For each, whether an update's trigger was given it. The old version doesn't tell, since a
    /// MERGE can move a row and update an identical one in place.
    fn are_among(&self, old: &Store, new: &Store, trigger: &Trigger) -> Vec<bool> {
        let (mut olds, mut news, mut arrivals) = (Vec::new(), Vec::new(), Vec::new());
        let moved: HashSet<_> = self.all.iter().map(|one| one.fingerprint).collect();
        let mut number = 0u64;
        old.fingerprints(|fingerprint| {
            olds.extend(moved.contains(&fingerprint).then_some((number, fingerprint)));
            number += 1;
        });
        // Only an UPDATE gives more old rows than new ones.
        if olds.is_empty() || old.count() != new.count() {
            let olds: HashSet<_> = olds.iter().map(|&(_, fingerprint)| fingerprint).collect();
            return self.all.iter().map(|one| olds.contains(&one.fingerprint)).collect();
        }
        number = 0;
        new.fingerprints(|fingerprint| {
            news.extend(olds.get(news.len()).filter(|old| old.0 == number).map(|_| fingerprint));
            number += 1;
        });
        let pairs: HashSet<_> = olds.iter().map(|old| old.1).zip(news).collect();
        let arrived = trigger.rows_at(self.all.iter().filter_map(|one| one.to));
        arrived.fingerprints(|fingerprint| arrivals.push(fingerprint));
        let mut arrivals = arrivals.into_iter();
        let is_among = |one: &Move| {
            let new = one.to.and_then(|_| arrivals.next());
            new.is_some_and(|new| pairs.contains(&(one.fingerprint, new)))
        };
        self.all.iter().map(is_among).collect()
    }
}

fn refuse_several_commands(rollup: &Rollup) -> ! {
    unsupported(
        &format!(
            "rollup \"{}\" can't follow several commands of one statement that move rows between partitions",
            rollup.name()
        ),
        Some("Run each in a statement of its own."),
    )
}

thread_local! {
    /// By the statement and the rollup's anchor.
    static MOVES: RefCell<HashMap<(Level, Oid), Moves>> = RefCell::default();
    /// A transaction, and those of its statements whose last write was a delete, with the anchor.
    static DELETING: RefCell<(u32, HashSet<(u32, Oid)>)> = RefCell::default();
}

/// The WHEN of the row triggers, which runs as each row is written. It holds for a delete, and for
/// an insert straight after one. So no other insert has to queue a trigger.
pub fn may_be_moving(backend: Backend, anchor: Oid, is_delete: bool) -> bool {
    DELETING.with_borrow_mut(|(transaction, statements)| {
        if *transaction != transaction_id(backend) {
            (*transaction, *statements) = (transaction_id(backend), HashSet::new());
        }
        if is_delete {
            statements.insert((command_id(backend), anchor));
        }
        is_delete || !statements.is_empty() && statements.remove(&(command_id(backend), anchor))
    })
}

pub fn are_any() -> bool {
    !MOVES.with_borrow(HashMap::is_empty)
}

/// Takes the delete of a row that has moved, or an insert.
pub fn note(rollup: &Rollup, trigger: &Trigger) {
    with_moves(rollup, trigger, |moves| {
        if trigger.write() == Write::Delete {
            let from = trigger.place();
            trigger
                .old_rows()
                .fingerprints(|fingerprint| moves.all.push(Move { from, fingerprint, to: None }));
        } else if let Some(last) = moves.all.last_mut() {
            last.to.get_or_insert(trigger.place());
        }
    })
}

/// A statement's inserted or deleted rows, less those that moved.
pub fn leave_out(rows: Store, rollup: &Rollup, trigger: &Trigger) -> Store {
    if !are_any() {
        return rows;
    }
    with_moves(rollup, trigger, |moves| {
        if moves.all.is_empty() {
            return rows;
        }
        let mut counts = HashMap::<u64, u64>::new();
        let mut count = |fingerprint| *counts.entry(fingerprint).or_default() += 1;
        match trigger.write() {
            Write::Delete => moves.all.iter().for_each(|one| count(one.fingerprint)),
            _ => trigger.rows_at(moves.all.iter().filter_map(|one| one.to)).fingerprints(count),
        }
        let others = rows.filtered(|fingerprint| {
            counts.get_mut(&fingerprint).filter(|left| **left > 0).map(|left| *left -= 1).is_none()
        });
        if others.count() < rows.count() {
            moves.take_for_merge(rollup, trigger);
        }
        others
    })
}

impl Work<'_> {
    /// An update's rows, with those that moved and aren't among them. They are followed as one, or a
    /// row that leaves a frozen period would keep another row of the same statement out of it.
    pub fn with_moved_rows(&self, old: Store, new: Store, trigger: &Trigger) -> (Store, Store) {
        if !are_any() {
            return (old, new);
        }
        let unseen = with_moves(self.rollup, trigger, |moves| {
            if moves.all.is_empty() {
                return None;
            }
            let seen = moves.are_among(&old, &new, trigger);
            if moves.merged.is_some() && seen.contains(&true) {
                refuse_several_commands(self.rollup);
            }
            let mut seen = seen.into_iter();
            moves.all.retain(|_| seen.next() == Some(false));
            if moves.followed < moves.all.len() {
                moves.take_for_merge(self.rollup, trigger);
            }
            let rest = &moves.all[std::mem::replace(&mut moves.followed, moves.all.len())..];
            (!rest.is_empty()).then(|| {
                let new = trigger.rows_at(rest.iter().filter_map(|one| one.to));
                (trigger.rows_at(rest.iter().map(|one| one.from)), new)
            })
        });
        match unseen {
            // After a row that was dropped on its way, the next insert passes for its new version.
            Some((left, arrived)) if self.can_drop_inserts(trigger.table()) => {
                self.replaced(trigger.table(), &left, &arrived, Pairing::Unknown);
                (old, new)
            }
            Some((left, arrived)) => (left.followed_by(&old), arrived.followed_by(&new)),
            None => (old, new),
        }
    }

    fn can_drop_inserts(&self, table: Oid) -> bool {
        const BEFORE_INSERT_FOR_EACH_ROW: u8 = 0b111;
        let triggers = self.session.catalog(format!(
            "SELECT FROM pg_trigger WHERE tgrelid = ANY ({}) AND tgenabled <> 'D'
             AND tgname !~ '^hll_rollup_[0-9]+_stored$'
             AND tgtype & {BEFORE_INSERT_FOR_EACH_ROW} = {BEFORE_INSERT_FOR_EACH_ROW}",
            oid_array(&table::lock_tree(self.backend(), table, Lock::None))
        ));
        !triggers.is_empty()
    }
}

fn with_moves<R>(rollup: &Rollup, trigger: &Trigger, work: impl FnOnce(&mut Moves) -> R) -> R {
    let (level, anchor) = (trigger.level(), rollup.layout.anchor);
    let mut moves = MOVES.with_borrow_mut(|known| {
        // Of the others, only a statement whose trigger runs this one can still be running.
        known.retain(|&(other, _), _| {
            other == level || other.transaction == level.transaction && other.depth < level.depth
        });
        known.remove(&(level, anchor)).unwrap_or_default()
    });
    let result = work(&mut moves);
    if !moves.all.is_empty() {
        MOVES.with_borrow_mut(|known| known.insert((level, anchor), moves));
    }
    result
}
