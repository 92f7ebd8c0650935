//! Mistakes that still give a result. Each place in a query warns of each at most once.

use hll_core::Saturation;

use crate::pg::call::CallSite;
use crate::pg::error::report;

/// The warnings that one call site has given.
#[derive(Default)]
pub struct Warnings {
    saturation: bool,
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
        let Some(saturation) =
            saturation.filter(|_| !std::mem::replace(&mut self.saturation, true))
        else {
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
}
