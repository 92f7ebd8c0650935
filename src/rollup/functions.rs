//! The functions of sql/rollups.sql.

use std::rc::Rc;

use pgrx::PgSqlErrorCode;
use pgrx::pg_sys::Datum;

use super::log::{BROKEN, FAILED, REFRESHED};
use super::rebuild::{self, Periods};
use super::{Rollup, Work, cache, capture, create, ddl, moves, read, refusal, triggers, worker};
use crate::arguments::Stored;
use crate::hints::OrRaise;
use crate::pg::backend::Backend;
use crate::pg::call::arguments::{IntervalAt, RowPlaceAt, TextAt};
use crate::pg::call::{Call, CallSite, VarlenaAt};
use crate::pg::datum::hash::TypeHash;
use crate::pg::error::report::{self, invalid_parameter};
use crate::pg::table::command::Event;
use crate::pg::table::store::ResultSet;
use crate::pg::table::trigger::Trigger;
use crate::pg::table::{self, Table};

export!(hll_ext_create_rollup = create_rollup);
export!(hll_ext_create_rollup_incomplete = ask_for_freeze_after);
export!(hll_ext_refresh_rollup = refresh_rollup);
export!(hll_ext_rebuild_rollup = rebuild_rollup);
export!(hll_ext_drop_rollup = drop_rollup);
export!(hll_ext_rollups = list);
export!(hll_ext_rollup_unchanged = unchanged, quick = unchanged_quickly);
export!(hll_ext_rollup_changed = changed);
export!(hll_ext_rollup_hash = hash);
export!(hll_ext_rollup_unclipped = unclipped);
export!(hll_ext_rollup_moving = moving);
export!(hll_ext_rollup_capture = capture);
export!(hll_ext_rollup_guard = guard);
export!(hll_ext_rollup_detached = detached);
export!(hll_ext_rollup_ddl = follow_ddl);

const VOID: Option<Datum> = Some(Datum::null());

fn create_rollup(
    backend: Backend,
    TextAt(name): TextAt<0>,
    TextAt(query): TextAt<1>,
    IntervalAt(freeze_after): IntervalAt<2>,
) -> Option<Datum> {
    let (Some(name), Some(query)) = (name, query) else {
        invalid_parameter("a rollup's name and query must not be NULL", None)
    };
    Some(create::create(backend, &name, &query, freeze_after).into())
}

fn ask_for_freeze_after(_: Call) -> Option<Datum> {
    invalid_parameter(
        "hll_create_rollup needs freeze_after, which has no default",
        Some(
            "Add freeze_after => '7 days', or another age, to keep older groups when their rows expire. With NULL, the rollup follows every delete.",
        ),
    )
}

/// The rollup that the first argument names, if it is the current role's.
fn owned_rollup(call: Call) -> Rc<Rollup> {
    let view =
        call.oid(0).unwrap_or_else(|| invalid_parameter("a rollup's name must not be NULL", None));
    let rollup = cache::by_part(call.backend(), view).filter(|rollup| rollup.layout.view == view);
    let rollup = rollup.unwrap_or_else(|| {
        let message = format!("\"{}\" is not a rollup", table::name(call.backend(), view));
        report::raise(
            PgSqlErrorCode::ERRCODE_WRONG_OBJECT_TYPE,
            &message,
            Some("The view hll_rollups lists them."),
        )
    });
    rollup.require_ownership();
    rollup
}

fn refresh_rollup(call: Call) -> Option<Datum> {
    worker::refresh_here(&owned_rollup(call));
    VOID
}

fn rebuild_rollup(call: Call) -> Option<Datum> {
    let periods = Periods { since: call.bigint(1), until: call.bigint(2) };
    if periods.since.zip(periods.until).is_some_and(|(since, until)| since >= until) {
        invalid_parameter(
            "since must be before until",
            Some("The period at until is not included."),
        );
    }
    rebuild::rebuild(
        &owned_rollup(call),
        periods,
        call.datum(3).is_some_and(|force| force.value() as u8 != 0),
    );
    VOID
}

fn drop_rollup(call: Call) -> Option<Datum> {
    create::remove(&owned_rollup(call));
    VOID
}

fn list(call: Call) -> Option<Datum> {
    let (backend, mut result) = (call.backend(), ResultSet::of(call));
    for rollup in cache::all(backend) {
        if read::may_read(backend, rollup.layout.view) {
            rollup.as_owner(|work| work.session.sql(status(work)).stream_into(&mut result));
        }
    }
    None
}

fn status(work: &Work) -> String {
    let layout = work.layout;
    let [anchor, folded, pending, log] = [layout.anchor, layout.folded, layout.pending, layout.log]
        .map(|relation| work.sql_name(relation));
    format!(
        "SELECT \"view\", {}::oid::regclass, pg_get_viewdef(query, true), freeze_after,
                (SELECT count(*) FROM {folded}), (SELECT count(*) FROM {pending}),
                pg_total_relation_size(folded) + pg_total_relation_size(pending) + pg_total_relation_size(log),
                (SELECT max(at) FROM {log} WHERE event = '{REFRESHED}'),
                (SELECT detail FROM {log} WHERE event IN ('{BROKEN}', '{FAILED}') ORDER BY at DESC LIMIT 1)
         FROM {anchor}",
        layout.table.to_u32()
    )
}

/// The places of the outdated rows. Its snapshot is that of the whole query.
struct Outdated(Vec<u64>);

impl Outdated {
    /// True, or NULL for a row to hide.
    #[inline(always)]
    fn verdict(&self, place: Option<u64>) -> Option<Datum> {
        place.is_none_or(|place| self.0.binary_search(&place).is_err()).then(|| true.into())
    }
}

#[inline(always)]
fn unchanged_quickly(
    _: Call,
    RowPlaceAt(place): RowPlaceAt<1>,
    mut site: CallSite<Outdated>,
) -> Option<Datum> {
    site.get()?.verdict(place)
}

fn unchanged(
    call: Call,
    RowPlaceAt(place): RowPlaceAt<1>,
    mut site: CallSite<Outdated>,
) -> Option<Datum> {
    // The changed groups have no place.
    let (folded, Some(_)) = (call.oid(0)?, place) else { return Some(true.into()) };
    site.get_or_make(|call| Outdated(read::outdated_places(call.backend(), folded))).verdict(place)
}

fn changed(call: Call) -> Option<Datum> {
    let folded = Table::of_row_type(call.backend(), call.type_of(0));
    read::changed_groups(call.backend(), folded, call.bigint(1), &mut ResultSet::of(call));
    None
}

/// Indexes hold its results, so it must never change.
fn hash(call: Call, mut site: CallSite<TypeHash>) -> Option<Datum> {
    let key = site.get_or_make(TypeHash::of_first_argument).get(call);
    let mixed =
        (call.bigint(1)? as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_add(key.into());
    Some((mixed as i64).into())
}

/// `hll_combine` without a packing takes that of its inputs, which is known only now.
fn unclipped(call: Call, VarlenaAt(synopsis): VarlenaAt<0>) -> Option<Datum> {
    let packing = Stored::fetch(synopsis?).read_with_prefetch(|parsed| parsed.or_raise().packing());
    if let Some(bits @ (4 | 5)) = packing.map(|packing| packing.get()) {
        refusal::refuse_clipping(bits.into());
    }
    call.datum(0)
}

fn moving(call: Call) -> Option<Datum> {
    let is_delete = call.datum(1)?.value() as u8 != 0;
    Some(moves::may_be_moving(call.backend(), call.oid(0)?, is_delete).into())
}

fn capture(trigger: Trigger) -> Option<Datum> {
    capture::fire(&trigger);
    trigger.proceed()
}

fn guard(trigger: Trigger) -> Option<Datum> {
    if triggers::guard(&trigger) { trigger.proceed() } else { trigger.skip() }
}

/// This trigger is there for its arguments. See [`super::partitions::Receipt`].
fn detached(trigger: Trigger) -> Option<Datum> {
    trigger.proceed()
}

fn follow_ddl(backend: Backend, event: Event) -> Option<Datum> {
    ddl::follow(backend, &event);
    VOID
}
