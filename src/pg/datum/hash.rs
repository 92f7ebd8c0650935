//! PostgreSQL's own hash of a value, which agrees with the equality that GROUP BY uses.

use std::ffi::c_int;

use pgrx::pg_sys::{self, Datum, FmgrInfo, Oid};

use crate::pg::call::Call;

import! { guarded:
    fn lookup_type_cache(of: Oid, wanted: c_int) -> *mut pg_sys::TypeCacheEntry;
    fn FunctionCall1Coll(function: *mut FmgrInfo, collation: Oid, argument: Datum) -> Datum;
}

/// For a call's first argument. It points into the type cache, which PostgreSQL never frees.
pub struct TypeHash(*mut FmgrInfo);

impl TypeHash {
    pub fn of_first_argument(call: Call) -> Self {
        let wanted = pg_sys::TYPECACHE_EQ_OPR | pg_sys::TYPECACHE_HASH_PROC_FINFO;
        // SAFETY: it gives an entry, or raises an error.
        Self(unsafe {
            &raw mut (*lookup_type_cache(call.type_of(0), wanted as c_int)).hash_proc_finfo
        })
    }

    /// 0 for NULL, and for every value of a type that has no hash.
    pub fn get(&self, call: Call) -> u32 {
        // SAFETY: the function, if there is one, is that of the argument's type.
        unsafe {
            let value = call.datum(0).filter(|_| (*self.0).fn_oid != pg_sys::InvalidOid);
            value.map_or(0, |value| {
                FunctionCall1Coll(self.0, call.collation(), value).value() as u32
            })
        }
    }
}
