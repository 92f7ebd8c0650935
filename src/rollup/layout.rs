//! The objects of a rollup, and finding them. They are a stored format: see docs/format.md.
//!
//! One view of constants, the anchor, names all the others. Its `regclass` values follow renames and
//! dumps, and each trigger depends on it. Anyone can write such a view, so one counts only if all
//! that it names has its owner.

use pgrx::pg_sys::Oid;

use super::{not_ready, oid_array};
use crate::pg::backend::Backend;
use crate::pg::call::arguments::Interval;
use crate::pg::sql::select::{self, Constant, Select};
use crate::pg::sql::session::Session;
use crate::pg::sql::snapshot::clock;
use crate::pg::table::{self, Lock, Table};

pub const FORMAT: i32 = 1;
pub const FORMAT_COLUMN: &str = "hll_ext_rollup_format";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Freeze {
    Never,
    Always,
    /// In microseconds. A month of fixed length keeps a frozen group from thawing at a month's end.
    After(i64),
}

impl Freeze {
    const LONGEST: i128 = 1000 * 366 * 86_400_000_000;

    /// `None` if the interval is negative, or over a thousand years.
    pub fn after(interval: Option<Interval>) -> Option<Self> {
        match interval.map(Interval::microseconds) {
            None => Some(Self::Never),
            Some(0) => Some(Self::Always),
            Some(time @ 1..=Self::LONGEST) => Some(Self::After(time as i64)),
            Some(_) => None,
        }
    }

    /// Groups before this time are frozen. It goes by the clock, since a long transaction's `now()`
    /// would take for live a group whose rows have expired.
    pub fn cutoff(self, backend: Backend) -> i64 {
        match self {
            Self::After(time) => clock(backend) - time,
            Self::Never | Self::Always => 0,
        }
    }

    /// The condition that a group of this time is frozen. It is never NULL.
    pub fn holds(self, time: &str, cutoff: &str) -> String {
        match self {
            Self::After(_) => format!("coalesce({time} < {cutoff}, false)"),
            fixed => (fixed == Self::Always).to_string(),
        }
    }
}

#[derive(Clone)]
pub struct Layout {
    pub anchor: Oid,
    /// It is in the names of the triggers.
    pub id: i32,
    pub freeze: Freeze,
    pub view: Oid,
    pub definition: Oid,
    pub folded: Oid,
    pub pending: Oid,
    pub log: Oid,
    pub table: Oid,
    pub owner: Oid,
}

impl Layout {
    /// `None` if this is no anchor, or no longer one.
    pub fn read(backend: Backend, anchor: Oid) -> Option<Self> {
        use Constant::{Integer, Relation};
        let open = |relation| Table::open(backend, relation, Lock::AccessShare);
        let opened = open(anchor)?;
        let (owner, constants) = (opened.owner(), select::constants(&opened));
        if let Some(format) = later_format(backend, anchor) {
            let name = table::name(backend, anchor);
            not_ready(
                &format!("rollup \"{name}\" has format {format}, which is too new"),
                "Upgrade hll_ext.",
            );
        }
        let [
            Integer(FORMAT),
            Integer(id),
            freeze,
            Relation(view),
            Relation(definition),
            Relation(folded),
            Relation(pending),
            Relation(log),
        ] = constants[..]
        else {
            return None;
        };
        let freeze = Freeze::after(match freeze {
            Constant::Interval(interval) => Some(interval),
            _ => None,
        })?;
        let is_owned = |relation, is_kind: fn(&Table) -> bool| {
            open(relation).is_some_and(|relation| relation.owner() == owner && is_kind(&relation))
        };
        let is_whole = [view, definition].iter().all(|&part| is_owned(part, Table::is_view))
            && [folded, pending, log].iter().all(|&part| is_owned(part, Table::is_plain));
        let table = Select::of_view(&open(definition).filter(|_| is_whole)?).ok()?.table;
        Some(Self { anchor, id, freeze, view, definition, folded, pending, log, table, owner })
    }

    pub fn own_tables(&self) -> [Oid; 3] {
        [self.folded, self.pending, self.log]
    }

    pub fn own_relations(&self) -> [Oid; 6] {
        [self.anchor, self.view, self.definition, self.folded, self.pending, self.log]
    }
}

/// The views that look like anchors, and name this relation.
pub fn anchors_naming(session: Session, relation: Oid) -> Vec<Oid> {
    let rows = session.catalog(format!(
        "SELECT DISTINCT ev_class FROM pg_depend JOIN pg_rewrite ON pg_rewrite.oid = objid
         JOIN pg_attribute ON attrelid = ev_class AND attnum = 1 AND attname = '{FORMAT_COLUMN}'
         WHERE (classid, refclassid, refobjid) = ('pg_rewrite'::regclass, 'pg_class'::regclass, {}::oid)",
        relation.to_u32()
    ));
    rows.iter().map(|row| row.oid(0)).collect()
}

/// What the rollups' triggers name, of those that meet a condition on `pg_trigger t`.
pub fn anchors_of_triggers(session: Session, condition: &str) -> Vec<Oid> {
    let rows = session.catalog(format!(
        "SELECT DISTINCT refobjid FROM pg_trigger t JOIN pg_depend ON objid = t.oid
         WHERE {condition} AND starts_with(tgname, 'hll_rollup_') AND deptype = 'n'
           AND (classid, refclassid) = ('pg_trigger'::regclass, 'pg_class'::regclass) ORDER BY 1"
    ));
    rows.iter().map(|row| row.oid(0)).collect()
}

/// Anyone's trigger can name any relation, but only its owner can give it this column.
pub fn is_anchor(session: Session, relation: Oid) -> bool {
    table::column_number(session.backend, relation, FORMAT_COLUMN) == 1
        && !anchors_of_triggers(session, &format!("refobjid = {}", relation.to_u32())).is_empty()
}

/// The anchor's format, if only a later release can read it.
pub fn later_format(backend: Backend, anchor: Oid) -> Option<i32> {
    let opened = Table::open(backend, anchor, Lock::AccessShare)?;
    let [Constant::Integer(format), ..] = select::constants(&opened)[..] else { return None };
    (format > FORMAT && table::column_number(backend, anchor, FORMAT_COLUMN) == 1).then_some(format)
}

/// Those of the rollups that have a trigger on one of these relations.
pub fn anchors_on(session: Session, relations: &[Oid]) -> Vec<Oid> {
    anchors_of_triggers(session, &format!("tgrelid = ANY ({})", oid_array(relations)))
}

/// The schema of the extension, for SQL, and the extension's OID.
pub fn extension(session: Session) -> (String, Oid) {
    let rows =
        session.catalog("SELECT extnamespace, oid FROM pg_extension WHERE extname = 'hll_ext'");
    let row = rows.first().expect("the extension is installed");
    (table::schema_name(session.backend, row.oid(0)), row.oid(1))
}
