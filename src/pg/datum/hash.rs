//! PostgreSQL's own hash of a value, which agrees with the equality that GROUP BY uses.

use std::ffi::c_int;

use pgrx::pg_sys::{self, Datum, FmgrInfo, Oid};

use crate::pg::call::Call;
use crate::pg::nodes::is_built_in;
use crate::pg::server;

import! { guarded:
    fn lookup_type_cache(of: Oid, wanted: c_int) -> *mut pg_sys::TypeCacheEntry;
    fn FunctionCall1Coll(function: *mut FmgrInfo, collation: Oid, argument: Datum) -> Datum;
}

/// For a call's first argument. It points into the type cache, which PostgreSQL never frees.
pub struct TypeHash(Option<*mut FmgrInfo>);

impl TypeHash {
    pub fn of_first_argument(call: Call) -> Self {
        let wanted = pg_sys::TYPECACHE_EQ_OPR | pg_sys::TYPECACHE_HASH_PROC_FINFO;
        // SAFETY: each looks a type up, or raises an error.
        unsafe {
            let of = server::getBaseType(call.type_of(0));
            // Indexes hold the hash. A row can gain a field, and an extension's type a hash function.
            let never_changes = match server::get_typtype(of) as u8 {
                pg_sys::TYPTYPE_ENUM => true,
                pg_sys::TYPTYPE_COMPOSITE | pg_sys::TYPTYPE_PSEUDO => false,
                _ => is_built_in(of),
            };
            Self(
                never_changes
                    .then(|| &raw mut (*lookup_type_cache(of, wanted as c_int)).hash_proc_finfo),
            )
        }
    }

    /// 0 for NULL, and for every value of a type that has no lasting hash.
    pub fn get(&self, call: Call) -> u32 {
        let (Some(function), Some(value)) = (self.0, call.datum(0)) else { return 0 };
        // SAFETY: the function, if there is one, is that of the argument's type.
        unsafe {
            if (*function).fn_oid == pg_sys::InvalidOid {
                return 0;
            }
            FunctionCall1Coll(function, call.collation(), value).value() as u32
        }
    }
}
