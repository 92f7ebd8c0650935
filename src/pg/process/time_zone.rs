//! The session's time zone.

use std::ffi::{c_int, c_long};

use pgrx::pg_sys::{self, pg_time_t, pg_tz};

use crate::pg::backend::Backend;

import! { unguarded:
    fn pg_next_dst_boundary(
        after: *const pg_time_t, offset: *mut c_long, is_dst: *mut c_int, change: *mut pg_time_t,
        next_offset: *mut c_long, next_is_dst: *mut c_int, zone: *const pg_tz
    ) -> c_int;
}

/// A timestamp counts microseconds from the start of 2000.
const SECOND: i64 = 1_000_000;
pub const HOUR: i64 = 3600 * SECOND;
pub const DAY: i64 = 24 * HOUR;
const SECONDS_FROM_1970: i64 = 946_684_800;

/// Whether a timestamp is within 4,000 years of ours, far from the infinities and from any overflow.
pub fn is_ordinary_time(timestamp: i64) -> bool {
    timestamp.unsigned_abs() < 4000 * 365 * DAY as u64
}

/// A time zone. The pointer stays valid, since PostgreSQL never frees a zone that it has loaded.
#[derive(Clone, Copy)]
pub struct TimeZone(*const pg_tz);

impl TimeZone {
    pub fn of_session(_: Backend) -> Self {
        // SAFETY: settings change only on this thread.
        Self(unsafe { pg_sys::session_timezone })
    }

    /// How far local time is ahead of UTC, if that stays the same from `first` to `last`.
    pub fn steady_offset(self, first: i64, last: i64) -> Option<i64> {
        let seconds = |timestamp: i64| timestamp.div_euclid(SECOND) + SECONDS_FROM_1970;
        let (mut offset, mut change, mut next_offset, mut is_dst, mut next_is_dst) =
            (0, 0, 0, 0, 0);
        // SAFETY: the zone is loaded, and the other pointers are to locals.
        let found = unsafe {
            pg_next_dst_boundary(
                &(seconds(first) - 1),
                &mut offset,
                &mut is_dst,
                &mut change,
                &mut next_offset,
                &mut next_is_dst,
                self.0,
            )
        };
        // 0 means that the offset never changes again, and -1 that it is unknown.
        (found == 0 || found > 0 && change > seconds(last) + 1).then_some(offset * SECOND)
    }
}
