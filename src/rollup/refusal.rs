//! What a rollup's query can't have, and what to write instead.

use pgrx::pg_sys::Oid;

use crate::pg::error::report::unsupported;
use crate::pg::sql::select::{Excess, Expression};
use crate::pg::sql::session::Session;

pub fn refuse_clipping(bits: i32) -> ! {
    unsupported(
        &format!(
            "a rollup can't keep synopses of {bits} bits a bucket, which lose something at each merge"
        ),
        Some(
            "Give the rollup's aggregate a precision and the packing 3, which is smaller and loses nothing.",
        ),
    )
}

pub fn require_repeatable(expression: &Expression) {
    let sql = &expression.sql;
    if !expression.is_immutable {
        unsupported(
            &format!("{sql} is not immutable, so a rollup can't keep it"),
            Some(
                "Write it as an index would need it: name a zone, as in (ts AT TIME ZONE 'UTC')::date, cast a date to timestamp, and use || for concat. Apply now() and the like when reading the rollup.",
            ),
        );
    }
    if expression.columns.iter().any(|&column| column < 1) {
        unsupported(
            &format!("{sql} reads a system column or the whole row, so a rollup can't keep it"),
            Some("Name the columns, as in (a, b)."),
        );
    }
}

/// Without its schema in the path, a type like `citext` is cast in silence, and gets the operators of
/// another. Only a body that is kept as text looks them up again.
pub fn require_own_operators(session: Session, query_view: Oid) {
    let functions = session.catalog(format!(
        "SELECT p.oid::regprocedure, castsource::regtype, source.typnamespace::regnamespace
         FROM pg_rewrite r JOIN pg_depend ON (classid, objid) = (r.tableoid, r.oid)
         JOIN pg_proc p ON (refclassid, refobjid) = (p.tableoid, p.oid)
         JOIN pg_language l ON l.oid = prolang JOIN pg_type t ON t.oid = ANY (proargtypes)
         JOIN pg_cast ON castsource IN (t.oid, t.typbasetype, t.typelem) AND castcontext = 'i'
         JOIN pg_type source ON source.oid = castsource
         WHERE ev_class = {} AND lanname NOT IN ('c', 'internal') AND prosrc <> ''
           AND source.typnamespace <> 'pg_catalog'::regnamespace
           AND NOT EXISTS (SELECT FROM unnest(proconfig) setting WHERE starts_with(setting, 'search_path='))
           AND NOT EXISTS (SELECT FROM pg_depend WHERE (classid, objid, deptype) = (p.tableoid, p.oid, 'e'))",
        query_view.to_u32()
    ));
    if let Some(found) = functions.first() {
        let (function, of_type, schema) = (found.text(0), found.text(1), found.text(2));
        unsupported(
            &format!(
                "{function} depends on search_path for the operators of {of_type}, so a rollup can't keep it"
            ),
            Some(&format!("Give the function SET search_path = {schema}.")),
        );
    }
}

pub fn refuse_aggregate(name: &str) -> ! {
    let hint = match name {
        "avg" => "Keep sum(x) and count(x), and divide when reading the rollup.",
        "every" => "Write bool_and.",
        "hll_approx_count_distinct" => {
            "Keep hll_create_synopsis(x), and read it with hll_distinct_count."
        }
        "hll_distinct_count" => "Keep hll_combine(x), and read it with hll_distinct_count.",
        _ => {
            "It can keep hll_create_synopsis, hll_combine, and PostgreSQL's own count, sum, min, max, bool_and and bool_or."
        }
    };
    unsupported(&format!("a rollup can't keep the aggregate {name}"), Some(hint))
}

pub fn refuse_excess(excess: Excess) -> ! {
    let (problem, hint) = match excess {
        Excess::NotOneSelect => (
            "must be exactly one SELECT",
            "Write SELECT keys, aggregates FROM a table GROUP BY keys.",
        ),
        Excess::NotOneTable => (
            "must read exactly one table",
            "Group by the columns that you join on, and join when reading the rollup.",
        ),
        Excess::Subquery => (
            "can't have a subquery or WITH",
            "Group by the columns that it tests, and apply it when reading the rollup.",
        ),
        Excess::Having => ("can't have HAVING", "Use WHERE when reading the rollup."),
        Excess::GroupingSets => (
            "can't have ROLLUP, CUBE or GROUPING SETS",
            "Group by all their columns, and take subtotals when reading the rollup.",
        ),
        Excess::Window => ("can't have a window function", "Apply it when reading the rollup."),
        Excess::Presentation => (
            "can't have DISTINCT, ORDER BY, LIMIT or OFFSET",
            "Apply them when reading the rollup.",
        ),
        Excess::Modifier => (
            "can't have ONLY, TABLESAMPLE, a row lock or a function that returns a set",
            "Leave it out.",
        ),
    };
    unsupported(&format!("a rollup's query {problem}"), Some(hint))
}
