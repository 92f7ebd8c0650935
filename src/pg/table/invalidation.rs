//! Hearing that what was read from the catalogs may be out of date.

use std::ffi::c_int;

use pgrx::pg_sys::{self, Datum, Oid, SysCacheIdentifier};

use crate::pg::backend::Backend;

import! { guarded:
    fn CacheRegisterRelcacheCallback(function: pg_sys::RelcacheCallbackFunction, argument: Datum);
    fn CacheRegisterSyscacheCallback(cache: c_int, function: pg_sys::SyscacheCallbackFunction, argument: Datum);
}

#[derive(Clone, Copy)]
pub enum Change {
    Relation(Oid),
    /// Of some type. Each table that is made or dropped is one.
    Type,
    /// Of any relation, or of some function, operator, collation, enum or schema.
    Other,
}

pub trait Listener {
    /// It may be called whenever a lock is taken, and must neither panic nor call PostgreSQL.
    fn changed(change: Change);
}

/// Call it once.
pub fn listen<L: Listener>(_: Backend) {
    use SysCacheIdentifier::{COLLOID, ENUMOID, NAMESPACEOID, OPEROID, PROCOID, TYPEOID};
    extern "C-unwind" fn relation<L: Listener>(_: Datum, relation: Oid) {
        L::changed(if relation == pg_sys::InvalidOid {
            Change::Other
        } else {
            Change::Relation(relation)
        });
    }
    extern "C-unwind" fn other<L: Listener>(_: Datum, cache: c_int, _: u32) {
        L::changed(if cache == TYPEOID as c_int { Change::Type } else { Change::Other });
    }
    // SAFETY: the callbacks have the signatures that PostgreSQL calls them with.
    unsafe {
        CacheRegisterRelcacheCallback(Some(relation::<L>), Datum::null());
        for cache in [COLLOID, ENUMOID, NAMESPACEOID, OPEROID, PROCOID, TYPEOID] {
            CacheRegisterSyscacheCallback(cache as c_int, Some(other::<L>), Datum::null());
        }
    }
}
