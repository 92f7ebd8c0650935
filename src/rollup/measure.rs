//! The aggregates that a rollup can keep, and how each is made and merged.

use pgrx::pg_sys::{self, Oid};

use super::refusal::{refuse_aggregate, refuse_clipping};
use crate::pg::error::report::unsupported;
use crate::pg::sql::select::{Aggregate, Expression};

/// An aggregate, as SQL.
pub struct Measure {
    pub column: String,
    /// Empty for `low` and `high`.
    pub as_written: String,
    pub of_rows: String,
    pub of_one_row: String,
    pub of_parts: String,
    pub takes_synopses: bool,
}

impl Measure {
    pub fn bound(column: &str, aggregate: &str, of: &str) -> Self {
        let (of_rows, of_parts) = (format!("{aggregate}({of})"), format!("{aggregate}({column})"));
        Self {
            column: column.into(),
            as_written: String::new(),
            of_rows,
            of_one_row: of.into(),
            of_parts,
            takes_synopses: false,
        }
    }

    pub fn new(call: &Aggregate, column: String, hll: &str, extension: Oid) -> Self {
        let Aggregate { name, result_type, .. } = call;
        if call.is_distinct_or_ordered {
            if name.starts_with("percentile_") {
                refuse_aggregate(name);
            }
            unsupported(
                &format!("a rollup can't keep {name} with DISTINCT or ORDER BY"),
                Some(
                    "For a distinct count, keep hll_create_synopsis(x) and read it with hll_distinct_count.",
                ),
            );
        }
        let is_built_in = call.schema.to_u32() == pg_sys::PG_CATALOG_NAMESPACE;
        let value = call.arguments.first().map_or("*", |value| &value.sql);
        let condition = call.filter.as_ref().map(|filter| &filter.sql);
        let chosen = |value: &str, otherwise: &str| match condition {
            Some(condition) => format!("CASE WHEN {condition} THEN {value} ELSE {otherwise} END"),
            None => value.into(),
        };
        let filter =
            condition.map_or(String::new(), |condition| format!(" FILTER (WHERE {condition})"));
        let plain = format!("{name}({value}){filter}");
        let union = format!("{hll}.hll_combine({column})");
        let (of_rows, of_one_row, of_parts) = match name.as_str() {
            "count" if is_built_in => {
                let one = if call.arguments.is_empty() {
                    "1".into()
                } else {
                    format!("num_nonnulls({value})")
                };
                (
                    plain,
                    format!("({})::bigint", chosen(&one, "0")),
                    format!("coalesce(sum({column}), 0)::bigint"),
                )
            }
            "sum" | "min" | "max" | "bool_and" | "bool_or" if is_built_in => (
                plain,
                format!("({})::{result_type}", chosen(value, "NULL")),
                format!("{name}({column})::{result_type}"),
            ),
            "hll_create_synopsis" if call.extension == extension => {
                let parameters = synopsis_parameters(call);
                let one = format!("{hll}.hll_insert(NULL, {value}{parameters})");
                let of_rows = format!("{hll}.{name}({value}{parameters}){filter}");
                (of_rows, chosen(&one, &format!("{hll}.hll_empty_synopsis()")), union)
            }
            "hll_combine" if call.extension == extension => {
                let parameters = synopsis_parameters(call);
                let checked =
                    |synopsis: String| format!("{hll}.hll_ext_rollup_unclipped({synopsis})");
                let one = format!(
                    "(SELECT {hll}.{name}(synopsis{parameters}) FROM (SELECT {}) one (synopsis))",
                    chosen(value, "NULL")
                );
                (checked(format!("{hll}.{name}({value}{parameters}){filter}")), checked(one), union)
            }
            _ => refuse_aggregate(name),
        };
        let as_written = match call.extension == extension {
            true => format!("{hll}.{name}({value}{}){filter}", synopsis_parameters(call)),
            false => of_rows.clone(),
        };
        Self {
            column,
            as_written,
            of_rows,
            of_one_row,
            of_parts,
            takes_synopses: name == "hll_combine",
        }
    }
}

/// The precision and packing that a call gives, each after a comma.
fn synopsis_parameters(call: &Aggregate) -> String {
    let constant = |argument: &Expression| {
        argument.integer.unwrap_or_else(|| {
            let message = format!(
                "in a rollup, the precision and packing of {} must be constants",
                call.name
            );
            unsupported(&message, Some("Write numbers, such as 12 and 3."))
        })
    };
    let parameters: Vec<_> = call.arguments[1..].iter().map(constant).collect();
    if let [_, bits @ (4 | 5)] = parameters[..] {
        refuse_clipping(bits);
    }
    parameters.iter().map(|parameter| format!(", {parameter}")).collect()
}
