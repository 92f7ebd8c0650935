//! Mistakes that still give a result. Each place in a query warns of each at most once.

use hll_core::{Precision, Saturation};

use crate::pg::call::CallSite;
use crate::pg::error::report;

/// The warnings that one call site has given.
#[derive(Default)]
pub struct Warnings {
    saturation: bool,
    lowered_precision: bool,
    synopsis_as_value: bool,
}

impl Warnings {
    /// The warnings of a call site that keeps nothing else.
    #[inline]
    pub fn at(site: &mut CallSite<Self>) -> &mut Self {
        site.get_or_make(|_| Self::default())
    }

    /// Warns if clipped inputs have made a count read low.
    #[inline]
    pub fn saturation(&mut self, saturation: Option<Saturation>) {
        let Some(saturation) = saturation.filter(|_| is_first(&mut self.saturation)) else {
            return;
        };
        let hint = match saturation {
            Saturation::Bits(_) => {
                "Build the synopses again from their values, with 6 bits per bucket."
            }
            _ => {
                "postgresql-hll clipped these sketches, so only a new build from the values can mend them."
            }
        };
        report::warn(&saturation.to_string(), Some(hint));
    }

    /// Warns if `hll_merge` was given two precisions. In an upsert, the finer one is lost for good.
    pub fn lowered_precision(&mut self, a: Precision, b: Precision) {
        if a != b && is_first(&mut self.lowered_precision) {
            let (coarse, fine) = (a.min(b), a.max(b));
            let message =
                format!("hll_merge lowered a synopsis's precision from {fine} to {coarse}");
            let hint = format!(
                "Build both at precision {fine}. hll_merge(a, b, {fine}) refuses a coarser synopsis, \
                 and hll_merge(a, b, {coarse}) lowers a finer one without this warning."
            );
            report::warn(&message, Some(&hint));
        }
    }

    /// Warns if a value that was counted is itself a synopsis.
    #[inline]
    pub fn synopsis_as_value(&mut self, is_synopsis: bool) {
        if is_synopsis && is_first(&mut self.synopsis_as_value) {
            report::warn(
                "a synopsis was counted as a single value",
                Some(
                    "To count the values inside synopses, use hll_distinct_count(synopsis); for \
                     their union, hll_combine or hll_merge. To count the synopses themselves \
                     without this warning, pass hll_hash(synopsis, 0).",
                ),
            );
        }
    }
}

fn is_first(has_warned: &mut bool) -> bool {
    !std::mem::replace(has_warned, true)
}
