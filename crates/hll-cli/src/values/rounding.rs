//! Ids that were floats when they were printed, as pandas' `1.152921504606847e+18` and a spreadsheet's
//! `1.23457E+11`. Counted as text, many ids would pass for one.

/// What a column's texts have been like. Joining two takes the later in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rounding {
    AllWhole,
    /// All are whole numbers, and some have lost digits.
    Rounded,
    /// No further value can change this.
    NotIds,
}

impl Rounding {
    #[inline]
    pub fn observe(&mut self, text: &[u8]) {
        let digits = text.strip_prefix(b"-").unwrap_or(text);
        if *self != Self::NotIds && !digits.iter().all(u8::is_ascii_digit) {
            *self = Self::of_float(digits).max(*self);
        }
    }

    fn of_float(text: &[u8]) -> Self {
        const FIRST_COARSE: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;
        // A spreadsheet saves a number of twelve digits as it shows it, with only six.
        const FIRST_SHORTENED: f64 = 1e11;
        let first =
            if text.windows(2).any(|pair| pair == b"E+") { FIRST_SHORTENED } else { FIRST_COARSE };
        match str::from_utf8(text).ok().and_then(|text| text.trim().parse::<f64>().ok()) {
            Some(number) if (first..=u64::MAX as f64).contains(&number) => Self::Rounded,
            Some(number) if number.is_nan() || number.fract() == 0.0 => Self::AllWhole,
            _ => Self::NotIds,
        }
    }
}
