//! Time zones, as offsets from UTC.

use std::ffi::{CString, c_char, c_int, c_long};

use pgrx::pg_sys::{self, pg_time_t, pg_tz};

use crate::pg::backend::Backend;

import! { unguarded:
    fn pg_next_dst_boundary(
        after: *const pg_time_t, offset: *mut c_long, is_dst: *mut c_int, change: *mut pg_time_t,
        next_offset: *mut c_long, next_is_dst: *mut c_int, zone: *const pg_tz
    ) -> c_int;
    fn pg_localtime(time: *const pg_time_t, zone: *const pg_tz) -> *mut pg_sys::pg_tm;
}
import! { guarded: fn pg_tzset(name: *const c_char) -> *mut pg_tz; }

#[cfg(any(feature = "pg13", feature = "pg14", feature = "pg15"))]
import! { guarded:
    fn DecodeTimezoneAbbrev(field: c_int, name: *mut c_char, offset: *mut c_int, zone: *mut *mut pg_tz) -> c_int;
}
#[cfg(not(any(feature = "pg13", feature = "pg14", feature = "pg15")))]
import! { guarded:
    fn DecodeTimezoneAbbrev(
        field: c_int, name: *const c_char, kind: *mut c_int, offset: *mut c_int, zone: *mut *mut pg_tz,
        error: *mut pg_sys::DateTimeErrorExtra
    ) -> c_int;
}

/// A timestamp counts microseconds from the start of 2000.
pub const SECOND: i64 = 1_000_000;
pub const MINUTE: i64 = 60 * SECOND;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;
const SECONDS_FROM_1970: i64 = 946_684_800;

/// Whether a timestamp is within 4,000 years of ours, far from the infinities and from any overflow.
#[inline(always)]
pub fn is_ordinary_time(timestamp: i64) -> bool {
    timestamp.unsigned_abs() < 4000 * 365 * DAY as u64
}

/// A time zone.
#[derive(Clone, Copy, PartialEq)]
pub struct TimeZone(Rules);

#[derive(Clone, Copy, PartialEq)]
enum Rules {
    Fixed(i64),
    /// The pointer stays valid, since PostgreSQL never frees a zone that it has loaded.
    Loaded(*const pg_tz),
}

impl TimeZone {
    pub const UTC: Self = Self(Rules::Fixed(0));

    pub fn of_session(_: Backend) -> Self {
        // SAFETY: settings change only on this thread.
        Self(Rules::Loaded(unsafe { pg_sys::session_timezone }))
    }

    /// The zone that `AT TIME ZONE` takes this name for. `None` if it is unknown, or is an
    /// abbreviation whose meaning has changed over the years.
    pub fn named(_: Backend, name: &[u8]) -> Option<Self> {
        (name.len() < 64 && name.is_ascii()).then_some(())?;
        let (lowered, name) =
            (CString::new(name.to_ascii_lowercase()).ok()?, CString::new(name).ok()?);
        let (text, mut offset, mut zone) = (lowered.as_ptr().cast_mut(), 0, std::ptr::null_mut());
        // SAFETY: both only read the name, and fill the locals. Abbreviations come first, as in
        // PostgreSQL's own functions.
        unsafe {
            #[cfg(any(feature = "pg13", feature = "pg14", feature = "pg15"))]
            let kind = DecodeTimezoneAbbrev(0, text, &mut offset, &mut zone);
            #[cfg(not(any(feature = "pg13", feature = "pg14", feature = "pg15")))]
            let kind = {
                let (mut kind, mut error) = (0, Default::default());
                let failure =
                    DecodeTimezoneAbbrev(0, text, &mut kind, &mut offset, &mut zone, &mut error);
                (failure == 0).then_some(kind)?
            };
            match kind as u32 {
                pg_sys::TZ | pg_sys::DTZ => Some(Self(Rules::Fixed(i64::from(offset) * SECOND))),
                pg_sys::UNKNOWN_FIELD => {
                    pg_tzset(name.as_ptr()).as_ref().map(|zone| Self(Rules::Loaded(zone)))
                }
                _ => None,
            }
        }
    }

    /// How far local time is ahead of UTC at an ordinary time, and when that may next change.
    pub fn offset_at(self, timestamp: i64) -> Option<(i64, i64)> {
        let zone = match self.0 {
            Rules::Fixed(offset) => return Some((offset, i64::MAX)),
            Rules::Loaded(zone) => zone,
        };
        let time = timestamp.div_euclid(SECOND) + SECONDS_FROM_1970;
        let (mut before, mut change, mut after, mut was_dst, mut is_dst) = (0, 0, 0, 0, 0);
        // SAFETY: the zone is loaded, and the other pointers are to locals.
        let (offset, found) = unsafe {
            let offset = pg_localtime(&time, zone).as_ref()?.tm_gmtoff;
            let (before, change, after) = (&mut before, &mut change, &mut after);
            (
                offset,
                pg_next_dst_boundary(&time, before, &mut was_dst, change, after, &mut is_dst, zone),
            )
        };
        // 0 means that the offset never changes again, and -1 that it is unknown.
        let until =
            if found == 0 { i64::MAX } else { (change - SECONDS_FROM_1970).checked_mul(SECOND)? };
        (found >= 0 && before == offset && until > timestamp).then_some((offset * SECOND, until))
    }
}
