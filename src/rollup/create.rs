//! Making a rollup's objects, and removing them.

use std::hash::{BuildHasher, RandomState};

use pgrx::PgSqlErrorCode;
use pgrx::pg_sys::{self, Oid};

use super::ddl::run_own;
use super::definition::Definition;
use super::layout::{FORMAT, FORMAT_COLUMN, Freeze, Layout};
use super::log::{self, REFRESHED};
use super::pending::Backlog;
use super::refusal::{refuse_excess, require_own_operators};
use super::{Rollup, Work, cache, commas, forbidden, oid_array, tables, triggers};
use crate::pg::backend::Backend;
use crate::pg::call::arguments::Interval;
use crate::pg::error::report::{self, invalid_parameter, unsupported};
use crate::pg::sql::select::{Expression, Grain, Select};
use crate::pg::sql::session::{Session, may_act_as};
use crate::pg::sql::snapshot::Snapshot;
use crate::pg::sql::text::{identifier, literal};
use crate::pg::table::{self, Lock};

/// Gives the view.
pub fn create(backend: Backend, name: &str, query: &str, freeze_after: Option<Interval>) -> Oid {
    let freeze = Freeze::after(freeze_after).unwrap_or_else(|| {
        invalid_parameter(
            "freeze_after must be from 0 to 1000 years",
            Some("NULL freezes nothing."),
        )
    });
    let caller = Session::of_caller(backend);
    let (schema, name) = table::place_for(backend, name);
    let select = Select::parse(caller, query).unwrap_or_else(|excess| refuse_excess(excess));
    let table = select.table;
    let owner =
        table::owner(backend, table).filter(|&owner| may_act_as(backend, owner)).unwrap_or_else(
            || forbidden(&format!("must be owner of table \"{}\"", table::name(backend, table))),
        );
    // Writers wait from here, so each row is either counted below or seen by a trigger.
    let tree = table::lock_tree(backend, table, Lock::ShareRowExclusive);

    let (definition, is_unlogged) = Session::as_role(backend, owner, |session| {
        let is_unlogged = freeze == Freeze::Never && tables::are_unlogged(session, &tree);
        tables::require_followable(session, table, &tree, freeze, is_unlogged);
        let definition = Definition::new(session, &select);
        require_keepable(session, table, &definition, freeze);
        (definition, is_unlogged)
    });
    let place = Place { backend, schema, name };
    // The text is one SELECT, so it can only be this view's query.
    let query_view = place.beside("hll_query");
    run_own(caller, format!("CREATE VIEW {query_view} AS {query}"));

    let anchor = Session::with_fixed_settings(backend, |session| {
        let [folded, pending, log] = place.make_tables(session, table, &definition, is_unlogged);
        let view = place.make_view(session, &definition, &folded, &log);
        let parts = [
            ("view", &view),
            ("query", &query_view),
            ("folded", &folded),
            ("pending", &pending),
            ("log", &log),
        ];
        let named = commas(
            parts.map(|(column, part)| format!("{}::regclass AS \"{column}\"", literal(part))),
        );
        let (anchor, id) = (place.beside("hll_rollup"), RandomState::new().hash_one(()) >> 33);
        let freeze_after = freeze_after.map_or("NULL::interval".into(), Interval::to_sql);
        run_own(
            session,
            format!(
                "CREATE VIEW {anchor} AS SELECT {FORMAT} AS {FORMAT_COLUMN}, {id} AS id, {freeze_after} AS freeze_after, {named}"
            ),
        );
        let oid = |name: &String| {
            session.catalog(format!("SELECT {}::regclass::oid", literal(name)))[0].oid(0)
        };
        let private = [&anchor, &query_view, &folded, &pending, &log].map(oid);
        revoke_default_grants(session, &private);
        give(session, &[&private[..], &[oid(&view)]].concat(), owner);
        private[0]
    });
    let rollup = cache::by_anchor(backend, anchor).filter(|rollup| rollup.layout.table == table);
    let rollup = rollup
        .unwrap_or_else(|| super::try_again("the table changed while its rollup was being made"));
    rollup.as_owner(|work| work.count_first_rows());
    triggers::add_to_own_relations(backend, &rollup.layout);
    triggers::add(backend, &rollup.layout, &tree);
    rollup.layout.view
}

fn require_keepable(session: Session, table: Oid, definition: &Definition, freeze: Freeze) {
    if matches!(freeze, Freeze::After(_)) && definition.time_key.is_none() {
        invalid_parameter(
            "the query has no key that is a date or a timestamp, so no group has an age",
            Some(
                "Group by a time too. Or pass NULL for freeze_after to follow deletes, or '0' to keep all that was ever counted.",
            ),
        );
    }
    if let (Freeze::After(age), Some(key)) = (freeze, definition.time_key) {
        require_whole_periods(session, &definition.keys[key], age);
    }
    let virtual_columns = session.catalog(format!(
        "SELECT attname FROM pg_attribute WHERE attrelid = {} AND attgenerated = 'v'",
        table.to_u32()
    ));
    if let Some(name) =
        virtual_columns.iter().map(|row| row.text(0)).find(|name| definition.columns.contains(name))
    {
        let message =
            format!("a rollup can't read \"{name}\", since triggers don't see virtual columns");
        unsupported(&message, Some("Write the column's expression in the query."));
    }
    // IS DISTINCT FROM and a few others have no way to name their operator's schema.
    let rewritten = Select::parse(
        session,
        &definition.as_query(&table::qualified_name(session.backend, table)),
    );
    if !rewritten
        .is_ok_and(|select| Definition::new(session, &select).wording() == definition.wording())
    {
        unsupported(
            "the query depends on search_path for an operator, so a rollup can't keep it",
            Some("Write = and IS NULL in place of IS DISTINCT FROM, NULLIF or CASE x WHEN."),
        );
    }
}

/// A period's age counts from its start, so it would freeze while it is still the current one.
fn require_whole_periods(session: Session, key: &Expression, age: i64) {
    let length = match &key.grain {
        // date_trunc has one unit that an interval lacks.
        Some(Grain::Unit(unit)) => format!(
            "CASE WHEN {unit} ILIKE 'q%' THEN '3 months' ELSE '1 ' || {unit} END::text::interval"
        ),
        Some(Grain::Stride(stride)) => stride.clone(),
        None => "NULL".into(),
    };
    let least = if key.of_type == pg_sys::DATEOID { "1 day" } else { "0" };
    // The month, quarter and year that start on this day are as long as any.
    let longest = session.catalog(format!(
        "SELECT length, length * 2, length > {age} * interval '1 microsecond'
         FROM (SELECT greatest(start + ({length})::interval - start, '{least}') AS length
               FROM (VALUES (timestamp '1999-07-01')) day (start)) period"
    ));
    if longest[0].is_true(2) {
        let (length, twice) = (longest[0].text(0), longest[0].text(1));
        invalid_parameter(
            &format!(
                "freeze_after is shorter than the time key's period, of up to {length}, so the current period would freeze before it ends"
            ),
            Some(&format!(
                "Give the period plus the time that corrections take, such as '{twice}', or group by a shorter period. A month in freeze_after is 30 days, and a bare number is seconds."
            )),
        );
    }
}

/// Where a rollup's objects go.
struct Place {
    backend: Backend,
    schema: Oid,
    name: String,
}

impl Place {
    fn named(&self, name: &str) -> String {
        format!("{}.{}", table::schema_name(self.backend, self.schema), identifier(name))
    }

    fn beside(&self, label: &str) -> String {
        self.named(&table::free_name(self.backend, self.schema, &self.name, label))
    }

    fn make_tables(
        &self,
        session: Session,
        table: Oid,
        definition: &Definition,
        is_unlogged: bool,
    ) -> [String; 3] {
        if table::schema_name(self.backend, self.schema).starts_with("\"pg_temp") {
            unsupported("a rollup can't be temporary", Some("Name another schema."));
        }
        let run = |command| run_own(session, command);
        let create = if is_unlogged { "CREATE UNLOGGED TABLE" } else { "CREATE TABLE" };
        // Truncating takes a lock that writers or readers would wait for.
        let storage = "USING heap WITH (vacuum_truncate = off)";
        let [folded, pending, log] =
            ["hll_folded", "hll_pending", "hll_log"].map(|label| self.beside(label));
        let parts = definition.parts(&table::qualified_name(self.backend, table));
        run(format!("{create} {folded} {storage} AS {parts} WITH NO DATA"));
        run(format!(
            "{create} {pending} (kind \"char\" NOT NULL, written timestamptz, LIKE {folded}) {storage}"
        ));
        run(format!("CREATE TABLE {log} ({}) {storage}", log::COLUMNS));
        for name in [&folded, &pending, &log] {
            // Without one, a publication of all tables would make deletes fail.
            run(format!("ALTER TABLE {name} REPLICA IDENTITY FULL"));
        }
        [folded, pending, log]
    }

    fn make_view(
        &self,
        session: Session,
        definition: &Definition,
        folded: &str,
        log: &str,
    ) -> String {
        let (view, hll) = (self.named(&self.name), &definition.hll);
        let stored = commas(definition.outputs.iter().map(|(_, column)| column));
        let shown = commas(
            definition
                .outputs
                .iter()
                .map(|(name, column)| format!("{column} AS {}", identifier(name))),
        );
        // The planner takes IS NOT NULL to hold for nearly all rows, as it does here.
        run_own(
            session,
            format!(
                "CREATE VIEW {view} AS SELECT {shown}
                 FROM (SELECT ctid AS place, {stored} FROM {folded}
                       UNION ALL SELECT NULL, {stored}
                       FROM {hll}.hll_ext_rollup_changed(NULL::{folded}, (SELECT token FROM {log} LIMIT 1))) groups
                 WHERE {hll}.hll_ext_rollup_unchanged({}::regclass, place) IS NOT NULL",
                literal(folded)
            ),
        );
        view
    }
}

fn revoke_default_grants(session: Session, relations: &[Oid]) {
    let grants = session.catalog(format!(
        "SELECT DISTINCT oid::regclass, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
         FROM pg_class, aclexplode(relacl) WHERE oid = ANY ({}) AND grantee <> relowner",
        oid_array(relations)
    ));
    for grant in grants {
        run_own(session, format!("REVOKE ALL ON {} FROM {}", grant.text(0), grant.text(1)));
    }
}

pub fn give(session: Session, relations: &[Oid], owner: Oid) {
    let role = session.catalog(format!("SELECT {}::oid::regrole", owner.to_u32()))[0].text(0);
    for &relation in relations {
        run_own(
            session,
            format!(
                "ALTER TABLE {} OWNER TO {role}",
                table::qualified_name(session.backend, relation)
            ),
        );
    }
}

/// Refuses what would let one of a rollup's own tables lose rows, or hide them.
pub fn require_unaltered(session: Session, layout: &Layout) {
    let [folded, pending, log] = layout.own_tables().map(Oid::to_u32);
    let is_altered = session.catalog(format!(
        "SELECT bool_or(relrowsecurity OR oid = {log} AND relpersistence <> 'p')
                OR count(DISTINCT relpersistence) FILTER (WHERE oid <> {log}) > 1
         FROM pg_class WHERE oid IN ({folded}, {pending}, {log})"
    ));
    if is_altered[0].is_true(0) {
        unsupported(
            "a rollup's own tables can't get row security, or change whether they are logged",
            None,
        );
    }
}

impl Work<'_> {
    fn count_first_rows(&self) {
        let backend = self.backend();
        require_own_operators(self.session, self.layout.definition);
        self.require_table_at_rest(Lock::ShareRowExclusive);
        let (table, folded) = (self.sql_name(self.layout.table), self.sql_name(self.layout.folded));
        let latest = Snapshot::latest(backend);
        self.session
            .sql(format!("INSERT INTO {folded} {}", self.definition.parts(&table)))
            .at(&latest)
            .run();
        self.note_if_ahead(&table);
        // A key that can't be sorted would otherwise fail only after the first delete.
        let worst = Backlog { has_marks: true, has_surplus: true, ..Backlog::default() };
        self.session.sql(format!("{} LIMIT 0", self.changed_groups(worst, &latest))).run();
        for index in self.indexes() {
            run_own(self.session, format!("CREATE INDEX ON {folded} {index}"));
        }
        run_own(self.session, format!("ANALYZE {folded}"));
        self.log(REFRESHED, None);
    }

    /// A B-tree refuses long values, so it gets only the keys of fixed size, with the time first.
    fn indexes(&self) -> Vec<String> {
        let definition = self.definition;
        let (mut fixed, mut indexes) = (Vec::new(), Vec::new());
        for (number, (key, column)) in
            definition.keys.iter().zip(definition.key_columns()).enumerate()
        {
            let (relation, of_type) = (self.layout.folded.to_u32(), key.of_type.to_u32());
            let facts = self.session.catalog(format!(
                "SELECT attlen > 0 AND EXISTS (SELECT FROM pg_opclass WHERE opcmethod = 403 AND opcdefault
                                               AND opcintype = {of_type}) OR typtype = 'e',
                        (SELECT collisdeterministic FROM pg_collation WHERE oid = attcollation)
                 FROM pg_attribute, pg_type t WHERE attrelid = {relation} AND attname = '{column}' AND t.oid = {of_type}"
            ));
            if definition.time_key == Some(number) {
                fixed.insert(0, column);
            } else if facts[0].is_true(0) {
                fixed.push(column);
            } else if [pg_sys::TEXTOID, pg_sys::VARCHAROID].contains(&key.of_type)
                && facts[0].is_true(1)
            {
                indexes.push(format!("USING spgist ({column})"));
            }
        }
        fixed.truncate(pg_sys::INDEX_MAX_KEYS as usize);
        indexes.extend((!fixed.is_empty()).then(|| format!("({})", commas(fixed))));
        indexes.extend((!definition.keys.is_empty()).then(|| format!("(({}))", definition.hash())));
        indexes
    }
}

/// A user's view of the rollup stops it, as it would stop `DROP VIEW`.
pub fn remove(rollup: &Rollup) {
    let (backend, layout) = (rollup.backend, &rollup.layout);
    table::lock(backend, layout.view, Lock::AccessExclusive);
    table::lock_tree(backend, layout.table, Lock::AccessExclusive);
    Session::with_fixed_settings(backend, |session| {
        let names = |relations: &[Oid]| {
            commas(relations.iter().map(|&oid| table::qualified_name(backend, oid)))
        };
        session.set(c"client_min_messages", c"warning");
        run_own(session, format!("DROP VIEW {} CASCADE", names(&[layout.anchor])));
        require_unused(session, rollup);
        run_own(session, format!("DROP VIEW {}", names(&[layout.view, layout.definition])));
        run_own(session, format!("DROP TABLE {}", names(&layout.own_tables())));
        triggers::drop_receipts(session, layout.id);
    });
}

/// PostgreSQL's own error would advise CASCADE, which `hll_drop_rollup` doesn't take.
fn require_unused(session: Session, rollup: &Rollup) {
    let own = oid_array(&rollup.layout.own_relations());
    let users = session.catalog(format!(
        "SELECT coalesce('view ' || ev_class::regclass, pg_describe_object(classid, objid, objsubid))
         FROM pg_type t JOIN pg_depend ON (refclassid, refobjid) IN (
             ('pg_class'::regclass, typrelid), (t.tableoid, t.oid), (t.tableoid, typarray))
         LEFT JOIN pg_rewrite r ON (classid, objid) = (r.tableoid, r.oid)
         WHERE typrelid = ANY ({own}) AND deptype = 'n' AND (ev_class = ANY ({own})) IS NOT TRUE
           AND classid NOT IN ('pg_constraint'::regclass, 'pg_policy'::regclass, 'pg_trigger'::regclass)
         ORDER BY 1 LIMIT 1"
    ));
    if let Some(user) = users.first() {
        let view = table::qualified_name(session.backend, rollup.layout.view);
        report::raise(
            PgSqlErrorCode::ERRCODE_DEPENDENT_OBJECTS_STILL_EXIST,
            &format!(
                "rollup \"{}\" can't be dropped, since {} depends on it",
                rollup.name(),
                user.text(0)
            ),
            Some(&format!("Drop that first, or drop both with DROP VIEW {view} CASCADE.")),
        );
    }
}
