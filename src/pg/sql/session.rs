//! The role and the settings that statements run with.

use std::ffi::{CStr, c_char, c_int};

use pgrx::pg_sys::{self, GucAction, GucContext, GucSource, Oid};

use crate::pg::backend::Backend;
use crate::pg::server;

import! { unguarded:
    fn GetUserId() -> Oid;
    fn GetUserIdAndSecContext(role: *mut Oid, context: *mut c_int);
    fn SetUserIdAndSecContext(role: Oid, context: c_int);
    fn NewGUCNestLevel() -> c_int;
}
import! { guarded:
    fn AtEOXact_GUC(is_commit: bool, level: c_int);
    fn GetConfigOption(name: *const c_char, may_be_missing: bool, restrict: bool) -> *const c_char;
    fn has_privs_of_role(member: Oid, role: Oid) -> bool;
    fn set_config_option(
        name: *const c_char, value: *const c_char, context: GucContext::Type, source: GucSource::Type,
        action: GucAction::Type, change: bool, level: c_int, is_reload: bool
    ) -> c_int;
}

/// What can change how SQL is written or read, or what a function that is marked immutable gives.
/// JIT is off since plans on small, busy tables rest on poor estimates.
const FIXED_SETTINGS: [(&CStr, &CStr); 12] = [
    (c"search_path", c"pg_catalog, pg_temp"),
    (c"TimeZone", c"UTC"),
    (c"DateStyle", c"ISO, MDY"),
    (c"IntervalStyle", c"postgres"),
    (c"timezone_abbreviations", c"Default"),
    (c"extra_float_digits", c"1"),
    (c"bytea_output", c"hex"),
    (c"standard_conforming_strings", c"on"),
    (c"array_nulls", c"on"),
    (c"transform_null_equals", c"off"),
    (c"row_security", c"off"),
    (c"jit", c"off"),
];

/// Runs statements with the role and the settings of the moment.
#[derive(Clone, Copy)]
pub struct Session {
    pub backend: Backend,
}

impl Session {
    /// With the caller's own `search_path` and time zone.
    pub fn of_caller(backend: Backend) -> Self {
        Self { backend }
    }

    /// Works as a role, with fixed settings. As in an index's expression, the code that it calls can
    /// neither take another role nor leave anything behind in the session.
    pub fn as_role<R>(backend: Backend, role: Oid, work: impl FnOnce(Self) -> R) -> R {
        let (mut outer_role, mut outer_context) = (pg_sys::InvalidOid, 0);
        let restrictions =
            pg_sys::SECURITY_LOCAL_USERID_CHANGE | pg_sys::SECURITY_RESTRICTED_OPERATION;
        // SAFETY: the settings exist. After an error, the abort restores them and the role.
        unsafe {
            GetUserIdAndSecContext(&mut outer_role, &mut outer_context);
            SetUserIdAndSecContext(role, outer_context | restrictions as c_int);
            let level = NewGUCNestLevel();
            let session = Self { backend };
            for (name, value) in FIXED_SETTINGS {
                if CStr::from_ptr(GetConfigOption(name.as_ptr(), false, false)) != value {
                    session.set(name, value);
                }
            }
            let result = work(session);
            AtEOXact_GUC(false, level);
            SetUserIdAndSecContext(outer_role, outer_context);
            result
        }
    }

    /// The same for the current role.
    pub fn with_fixed_settings<R>(backend: Backend, work: impl FnOnce(Self) -> R) -> R {
        Self::as_role(backend, current_role(backend), work)
    }

    /// Changes a setting until [`as_role`](Self::as_role) returns.
    pub fn set(self, name: &CStr, value: &CStr) {
        let (context, source) = (GucContext::PGC_USERSET, GucSource::PGC_S_SESSION);
        let action = GucAction::GUC_ACTION_SAVE;
        // SAFETY: it takes C strings, and copies them.
        unsafe {
            set_config_option(
                name.as_ptr(),
                value.as_ptr(),
                context,
                source,
                action,
                true,
                0,
                false,
            )
        };
    }
}

pub fn current_role(_: Backend) -> Oid {
    // SAFETY: it reads a global.
    unsafe { GetUserId() }
}

/// Whether the current role has the privileges of this one.
pub fn may_act_as(backend: Backend, role: Oid) -> bool {
    // SAFETY: it reads the catalogs.
    unsafe { has_privs_of_role(current_role(backend), role) }
}

impl Session {
    /// A `timestamptz` as a `timestamp` in the session's time zone.
    pub fn local_time(self, time: i64) -> i64 {
        const TIMESTAMPTZ_TO_TIMESTAMP: Oid = Oid::from_u32(2027);
        // SAFETY: the function takes and gives a time, by value.
        unsafe {
            server::OidFunctionCall1Coll(TIMESTAMPTZ_TO_TIMESTAMP, pg_sys::InvalidOid, time.into())
        }
        .value() as i64
    }
}
