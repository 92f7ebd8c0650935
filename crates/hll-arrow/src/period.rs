//! pandas' periods, which Arrow holds as their numbers since 1970. They can be keys, but SQL has no
//! type to hash them as.

use arrow_schema::{DataType, Field, TimeUnit};

use crate::column::value_type;
use crate::value::Value;

/// The frequency of a column of periods, such as `M` or `W-SUN`. `None` for any other column.
pub fn period_frequency(field: &Field) -> Option<&str> {
    let is_period = field.extension_type_name() == Some("pandas.period")
        && *value_type(field.data_type()) == DataType::Int64;
    // The metadata is `{"freq": "M"}`.
    field.extension_type_metadata().filter(|_| is_period)?.split('"').nth(3)
}

/// A period as pandas prints it, if its frequency is a usual one.
pub(crate) fn period_text(frequency: &str, number: i64) -> Option<String> {
    const WEEK_ENDS: [&str; 7] = ["SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"];
    let (unit, end) = frequency.split_once('-').unwrap_or((frequency, ""));
    let number = i64::from(i32::try_from(number).ok()?);
    let year_and_part = |parts| (1970 + number.div_euclid(parts), 1 + number.rem_euclid(parts));
    let day = |days| Value::date(days).ok().map(|date| date.to_string());
    let minute = |minutes: i64| {
        let time = Value::timestamp(60 * minutes, TimeUnit::Second, false).ok()?.to_string();
        time.strip_suffix(":00").map(str::to_owned)
    };
    match unit {
        "Y" | "A" => Some(year_and_part(1).0.to_string()),
        "Q" => Some(year_and_part(4)).map(|(year, quarter)| format!("{year}Q{quarter}")),
        "M" => Some(year_and_part(12)).map(|(year, month)| format!("{year}-{month:02}")),
        "W" => {
            // Week 1 of those that end on a Sunday ends on 1970-01-04.
            let last = 7 * number - 4 + WEEK_ENDS.iter().position(|&name| name == end)? as i64;
            Some(format!("{}/{}", day(last - 6)?, day(last)?))
        }
        "D" => day(number),
        "h" | "H" => minute(60 * number),
        "min" | "T" => minute(number),
        _ => None,
    }
}
