//! The background worker that refreshes a rollup, and when a session starts one.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ffi::CStr;
use std::hash::{BuildHasher, RandomState};
use std::sync::Once;
use std::time::{Duration, Instant};

use pgrx::pg_sys::{Datum, Oid};

use super::pending::{self, Backlog};
use super::{Rollup, Work, cache, commas};
use crate::pg::backend::Backend;
use crate::pg::error::caught::{Failure, noting_failure};
use crate::pg::process::background::{self, AtCommit, Claim, Job, Worker};
use crate::pg::sql::session::Session;
use crate::pg::sql::snapshot::{Snapshot, is_standby};
use crate::pg::table::{self, Lock};
use crate::settings::AUTO_REFRESH;

const TITLE: &CStr = c"hll_ext rollup";
const MAIN: &CStr = c"hll_ext_rollup_worker";
/// This many new rows, or waiting parts, are worth a refresh. One mark always is.
const ENOUGH: u64 = 1000;
/// The wait before a refresh, in which more writes gather. A session asks no more often than this.
const PAUSE: Duration = Duration::from_millis(200);
/// DROP DATABASE waits five seconds for a worker to end.
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
const MOST_WAITS_FOR_LOCKS: u32 = 10;
/// A pending table of more pages gives its empty ones back, since every read scans them.
const BLOATED_PAGES: u32 = 512;

/// What this session knows of one rollup.
struct Demand {
    rows: u64,
    /// The role for a worker, if this transaction is to start one.
    wanted: Option<Oid>,
    last_start: Option<Instant>,
}

thread_local! {
    static DEMANDS: RefCell<HashMap<Oid, Demand>> = RefCell::default();
}

fn with_demand<R>(anchor: Oid, work: impl FnOnce(&mut Demand) -> R) -> R {
    // Starting at a random count gives sessions that write one row each their share of refreshes.
    let new = || Demand {
        rows: RandomState::new().hash_one(()) % ENOUGH,
        wanted: None,
        last_start: None,
    };
    DEMANDS.with_borrow_mut(|demands| work(demands.entry(anchor).or_insert_with(new)))
}

pub fn is_due(backlog: Backlog) -> bool {
    backlog.has_marks || backlog.parts >= ENOUGH
}

pub fn count_rows(work: &Work, rows: u64) {
    let is_enough = with_demand(work.layout.anchor, |demand| {
        let total = demand.rows + rows;
        demand.rows = total % ENOUGH;
        total >= ENOUGH
    });
    if is_enough {
        request(work);
    }
}

/// Starts a worker when this transaction commits, unless the rollup has one.
pub fn request(work: &Work) {
    static WATCHING: Once = Once::new();
    if AUTO_REFRESH.get() && !is_standby(work.backend()) {
        WATCHING.call_once(|| background::watch_commits::<Requests>(work.backend()));
        let role = role_for(work);
        with_demand(work.layout.anchor, |demand| demand.wanted = Some(role));
    }
}

/// The owner, who can then see and end the worker. One who can't connect leaves it to the superuser.
fn role_for(work: &Work) -> Oid {
    *work.rollup.worker_role.get_or_init(|| {
        let connecting = work.session.catalog(
            "SELECT oid FROM pg_roles WHERE rolname = current_user AND rolcanlogin AND rolconnlimit < 0
             AND has_database_privilege(current_database(), 'CONNECT')",
        );
        connecting.first().map_or(Oid::INVALID, |role| role.oid(0))
    })
}

struct Requests;

impl AtCommit for Requests {
    fn before_commit(backend: Backend) {
        DEMANDS.with_borrow_mut(|demands| {
            for (&anchor, demand) in
                demands.iter_mut().filter(|(_, demand)| demand.wanted.is_some())
            {
                let claim = Claim::on(backend, anchor);
                if demand.last_start.is_none_or(|start| start.elapsed() >= PAUSE) && claim.take() {
                    claim.release();
                } else {
                    demand.wanted = None;
                }
            }
        });
    }

    fn after_end(backend: Backend, has_committed: bool) {
        DEMANDS.with_borrow_mut(|demands| {
            for (&object, demand) in demands {
                if let Some(role) = demand.wanted.take().filter(|_| has_committed) {
                    demand.last_start = Some(Instant::now());
                    background::start(
                        backend,
                        TITLE,
                        MAIN,
                        &Job { role, object, note: String::new() },
                    );
                }
            }
        });
    }
}

/// Refreshes in this session. An error undoes its transaction, so a worker is sent to log that.
pub fn refresh_here(rollup: &Rollup) {
    rollup.as_owner(|work| {
        let (role, object) = (role_for(work), work.layout.anchor);
        let report = |failure: Failure| {
            background::start(
                work.backend(),
                TITLE,
                MAIN,
                &Job { role, object, note: failure.message },
            )
        };
        noting_failure(work.backend(), || work.refresh(), report);
        // Only a worker can vacuum.
        if pending::open(work.backend(), work.layout).pages() > BLOATED_PAGES {
            request(work);
        }
    });
}

callback! {
    #[unsafe(no_mangle)]
    fn hll_ext_rollup_worker(backend, argument: Datum) {
        // SAFETY: only `background::start` names this function.
        let (worker, job) = unsafe { Worker::connect(backend, argument) };
        let task = Task { worker, anchor: job.object };
        if job.note.is_empty() { task.keep_refreshing() } else { task.log_failure(&job.note) }
    }
}

struct Task {
    worker: Worker,
    anchor: Oid,
}

impl Task {
    /// One transaction. `None` if the rollup is gone.
    fn with_rollup<R>(&self, work: impl FnOnce(&Work) -> R) -> Result<Option<R>, Failure> {
        let backend = self.worker.backend;
        self.worker.transaction(|| {
            Session::with_fixed_settings(backend, |session| {
                // Giving way soon keeps it out of deadlocks, where a user's command might be the one
                // to fail. Opening the rollup takes locks too.
                session.set(c"lock_timeout", c"100ms");
                cache::by_anchor(backend, self.anchor).map(|rollup| rollup.as_owner(work))
            })
        })
    }

    fn keep_refreshing(&self) {
        let claim = Claim::on(self.worker.backend, self.anchor);
        // Letting go before the last look means that a writer who finds no claim starts a new worker.
        while claim.take() {
            self.worker.sleep(PAUSE);
            if !self.refresh_while_due() {
                return;
            }
            claim.release();
            if !self.is_due() {
                return;
            }
        }
    }

    /// Says whether it could.
    fn refresh_while_due(&self) -> bool {
        let mut waits = 0;
        loop {
            let started = Instant::now();
            let refreshed = self.with_rollup(|work| {
                work.refresh();
                vacuums(work)
            });
            let has_refreshed = refreshed.is_ok();
            match refreshed {
                Ok(Some(commands)) => {
                    commands.iter().for_each(|command| drop(self.worker.vacuum(command)))
                }
                Ok(None) => return false,
                Err(failure) if failure.is_lock_timeout && waits < MOST_WAITS_FOR_LOCKS => {
                    waits += 1
                }
                Err(failure) if failure.is_lock_timeout => return false,
                Err(failure) => {
                    self.log_failure(&failure.message);
                    // The claim keeps writers from starting the same failure again at once.
                    self.worker.sleep(LONGEST_PAUSE);
                    return false;
                }
            }
            self.worker.sleep(started.elapsed().clamp(PAUSE, LONGEST_PAUSE));
            if has_refreshed && !self.is_due() {
                return true;
            }
        }
    }

    fn is_due(&self) -> bool {
        let backlog = self.with_rollup(|work| {
            Backlog::of(work.backend(), work.layout, &Snapshot::latest(work.backend()))
        });
        backlog.is_ok_and(|backlog| backlog.is_some_and(is_due))
    }

    fn log_failure(&self, message: &str) {
        drop(self.with_rollup(|work| {
            work.session.set(c"lock_timeout", c"2s");
            table::lock(work.backend(), work.layout.log, Lock::Exclusive);
            work.log_failure(message)
        }));
    }
}

/// Autovacuum comes once a minute at most, and by then each read would scan all that was ever pending.
fn vacuums(work: &Work) -> Vec<String> {
    let (layout, backend) = (work.layout, work.backend());
    let is_bloated = pending::open(backend, layout).pages() > BLOATED_PAGES;
    let names = commas([layout.pending, layout.log].map(|table| work.sql_name(table)));
    let mut commands = vec![format!("VACUUM (SKIP_LOCKED, TRUNCATE {is_bloated}) {names}")];
    // Vacuuming reads whole indexes, so the folded rows wait until that pays.
    let is_worn = work.session.catalog(format!(
        "SELECT pg_stat_get_dead_tuples(oid) + pg_stat_get_xact_tuples_deleted(oid) > reltuples / 4 + 50
         FROM pg_class WHERE oid = {}",
        layout.folded.to_u32()
    ));
    if is_worn[0].is_true(0) {
        commands.push(format!("VACUUM (SKIP_LOCKED) {}", work.sql_name(layout.folded)));
    }
    commands
}
