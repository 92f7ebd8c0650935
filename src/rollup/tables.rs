//! Which tables a rollup can follow.

use pgrx::pg_sys::Oid;

use super::layout::Freeze;
use super::oid_array;
use crate::pg::error::report::unsupported;
use crate::pg::sql::session::Session;

/// The tables, and all that they are partitions or children of.
pub fn with_ancestors(session: Session, tables: &[Oid]) -> Vec<Oid> {
    let rows = session.catalog(format!(
        "WITH RECURSIVE line (member) AS (
             SELECT unnest({}) UNION SELECT inhparent FROM pg_inherits JOIN line ON inhrelid = member)
         TABLE line",
        oid_array(tables)
    ));
    rows.iter().map(|row| row.oid(0)).collect()
}

/// Whether the tables that hold rows are all unlogged, and there is one.
pub fn are_unlogged(session: Session, tables: &[Oid]) -> bool {
    session.catalog(format!(
        "SELECT bool_and(relpersistence = 'u') FROM pg_class WHERE relkind = 'r' AND oid = ANY ({})",
        oid_array(tables)
    ))[0]
        .is_true(0)
}

/// Raises an error unless a rollup of `root` would see all that happens to these tables of its tree.
pub fn require_followable(
    session: Session,
    root: Oid,
    tables: &[Oid],
    freeze: Freeze,
    is_unlogged: bool,
) {
    let is_root = format!("c.oid = {}", root.to_u32());
    let is_always_frozen = freeze == Freeze::Always;
    let problems = [
        ("relkind NOT IN ('r', 'p') OR c.oid < 16384".into(), "it is not an ordinary or partitioned table", "Make the rollup of the table that holds the rows."),
        ("relpersistence = 't'".into(), "it is temporary", "Use an ordinary table."),
        (
            format!("{is_root} AND EXISTS (SELECT FROM pg_inherits WHERE inhrelid = c.oid)"),
            "writes through its parent would pass the rollup by",
            "Make the rollup of the topmost partitioned table.",
        ),
        (
            "relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid)".into(),
            "another table inherits from it",
            "Use declarative partitioning.",
        ),
        (
            // Before PostgreSQL 14 there is no such column.
            "EXISTS (SELECT FROM pg_inherits i WHERE inhrelid = c.oid AND to_jsonb(i) -> 'inhdetachpending' = 'true')".into(),
            "it is being detached",
            "Finish that with ALTER TABLE ... DETACH PARTITION ... FINALIZE.",
        ),
        (
            "relkind = 'r' AND relispartition
             AND (SELECT amhandler FROM pg_am WHERE oid = relam) <> 'heap_tableam_handler'::regproc".into(),
            "its access method doesn't show which rows move between partitions",
            "Use heap partitions.",
        ),
        (
            format!("{is_root} AND relrowsecurity"),
            "it has row security, which the rollup's readers would get around",
            "Keep the rollup's columns in a table without row security.",
        ),
        (
            format!("relkind = 'r' AND relpersistence = 'u' AND NOT {is_unlogged} AND NOT {is_always_frozen}"),
            "it is unlogged, and a crash would empty it but not the rollup",
            "Keep it logged. A rollup takes unlogged tables with freeze_after => '0', or with NULL if all are unlogged from the start.",
        ),
        (
            format!("relkind = 'r' AND relpersistence = 'p' AND {is_unlogged}"),
            "it is logged, and a crash would empty the rollup but not it",
            "Keep it unlogged, or make the rollup again afterwards.",
        ),
    ];
    let cases: String = problems
        .iter()
        .enumerate()
        .map(|(number, (test, ..))| format!("WHEN {test} THEN {number} "))
        .collect();
    let worst = session.catalog(format!(
        "SELECT relname, CASE {cases} END FROM pg_class c WHERE c.oid = ANY ({} || {}::oid) ORDER BY 2 LIMIT 1",
        oid_array(tables),
        root.to_u32()
    ));
    if let Some(number) = worst[0].get::<usize>(1) {
        let (_, problem, hint) = problems[number];
        unsupported(
            &format!("a rollup can't follow \"{}\": {problem}", worst[0].text(0)),
            Some(hint),
        );
    }
}
