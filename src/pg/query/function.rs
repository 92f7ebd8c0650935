//! What the catalogs say of a function.

use std::ffi::{CStr, c_char, c_int};

use pgrx::pg_sys::{self, AclMode, AclResult, CatCList, Datum, InvalidOid, Oid};

use crate::pg::backend::Backend;
use crate::pg::catalog::lookup::function_name;
use crate::pg::catalog::with_row;
use crate::pg::memory::{Palloc, PgVec, collect};
use crate::pg::server;

import! { guarded:
    fn GetUserId() -> Oid;
    fn ReleaseCatCacheList(list: *mut CatCList);
    fn SearchSysCacheList(cache: c_int, keys: c_int, a: Datum, b: Datum, c: Datum) -> *mut CatCList;
    fn func_volatile(function: Oid) -> c_char;
    fn get_extension_oid(name: *const c_char, may_be_missing: bool) -> Oid;
    fn get_func_prokind(function: Oid) -> c_char;
    fn superuser_arg(role: Oid) -> bool;
}

#[cfg(any(feature = "pg13", feature = "pg14", feature = "pg15"))]
import! { guarded: fn pg_proc_aclcheck(function: Oid, role: Oid, mode: AclMode) -> AclResult::Type; }
#[cfg(not(any(feature = "pg13", feature = "pg14", feature = "pg15")))]
import! { guarded:
    fn object_aclcheck(class: Oid, object: Oid, role: Oid, mode: AclMode) -> AclResult::Type;
}

/// A function or an aggregate.
#[derive(Clone, Copy)]
pub struct Function {
    oid: Oid,
    backend: Backend,
}

impl Function {
    pub fn new(backend: Backend, oid: Oid) -> Self {
        Self { oid, backend }
    }

    pub(super) fn oid(self) -> Oid {
        self.oid
    }

    /// The function of this name and these arguments that an extension installed, in any schema.
    ///
    /// Whoever owns a trusted extension can add functions of their own to it, which must never run
    /// in another role's query. Those from the extension's script belong to a superuser.
    pub fn of_extension(
        backend: Backend,
        extension: &CStr,
        name: &CStr,
        arguments: &[Oid],
    ) -> Option<Self> {
        const BY_NAME: c_int = pg_sys::SysCacheIdentifier::PROCNAMEARGSNSP as c_int;
        // SAFETY: these read the catalogs. The list holds `n_members` rows of pg_proc until it is
        // released, which an error does too, and each row has `pronargs` argument types.
        unsafe {
            let extension = get_extension_oid(extension.as_ptr(), true);
            if extension == InvalidOid {
                return None;
            }
            let list =
                SearchSysCacheList(BY_NAME, 1, name.as_ptr().into(), Datum::null(), Datum::null());
            let members = (*list).members.as_slice((*list).n_members as usize);
            let overloads = members.iter().filter_map(|&member| {
                let row =
                    pg_sys::GETSTRUCT(&raw mut (*member).tuple).cast::<pg_sys::FormData_pg_proc>();
                let types = (*row).proargtypes.values.as_slice((*row).pronargs as usize);
                (types == arguments).then_some(((*row).oid, (*row).proowner))
            });
            let overloads = collect(overloads, Palloc::new(backend));
            ReleaseCatCacheList(list);
            let is_installed = |&(oid, owner): &(Oid, Oid)| {
                server::getExtensionOfObject(pg_sys::ProcedureRelationId, oid) == extension
                    && superuser_arg(owner)
            };
            overloads.into_iter().find(is_installed).map(|(oid, _)| Self::new(backend, oid))
        }
    }

    /// Whether the current role has `EXECUTE` on it.
    pub fn may_be_called(self) -> bool {
        let mode = pg_sys::ACL_EXECUTE as AclMode;
        // SAFETY: these read the catalogs, and raise an error for an unknown function.
        unsafe {
            #[cfg(any(feature = "pg13", feature = "pg14", feature = "pg15"))]
            let result = pg_proc_aclcheck(self.oid, GetUserId(), mode);
            #[cfg(not(any(feature = "pg13", feature = "pg14", feature = "pg15")))]
            let result = object_aclcheck(pg_sys::ProcedureRelationId, self.oid, GetUserId(), mode);
            result == AclResult::ACLCHECK_OK
        }
    }

    /// Does what the executor does before it first calls an aggregate: raises an error unless the
    /// current role may, and tells the hook that audits calls.
    pub fn admit_as_aggregate(self) {
        import! { guarded:
            fn aclcheck_error(result: AclResult::Type, kind: pg_sys::ObjectType::Type, name: *const c_char);
            fn get_func_name(function: Oid) -> *mut c_char;
            fn RunFunctionExecuteHook(function: Oid);
        }
        // SAFETY: these read the catalogs, and the hook is run only if there is one.
        unsafe {
            if !self.may_be_called() {
                let kind = pg_sys::ObjectType::OBJECT_AGGREGATE;
                aclcheck_error(AclResult::ACLCHECK_NO_PRIV, kind, get_func_name(self.oid));
            }
            if (&raw const pg_sys::object_access_hook).read().is_some() {
                RunFunctionExecuteHook(self.oid);
            }
        }
    }

    pub fn is_volatile(self) -> bool {
        // SAFETY: it reads the catalogs, and raises an error for an unknown function.
        unsafe { func_volatile(self.oid) as u8 == pg_sys::PROVOLATILE_VOLATILE }
    }

    /// Adds its transition, final and other functions, if it is an aggregate.
    pub(super) fn push_parts_of_aggregate(self, functions: &mut PgVec<Self>) {
        // pg_aggregate's columns from aggtransfn to aggmfinalfn, for which pgrx has no names.
        const PARTS: std::ops::RangeInclusive<u32> = 4..=11;
        // SAFETY: it reads the catalogs, and raises an error for an unknown function.
        if unsafe { get_func_prokind(self.oid) } as u8 != pg_sys::PROKIND_AGGREGATE {
            return;
        }
        with_row(self.backend, pg_sys::SysCacheIdentifier::AGGFNOID, self.oid, |column| {
            let parts = PARTS.filter_map(column).map(|part| Oid::from_u32(part.value() as u32));
            let parts = parts.filter(|&part| part != InvalidOid);
            functions.extend(parts.map(|part| Self::new(self.backend, part)));
        });
    }

    /// Whether it is one of PostgreSQL's own functions of these names.
    pub fn is_built_in(self, names: &[&CStr]) -> bool {
        self.oid.to_u32() < pg_sys::FirstNormalObjectId && {
            let name = function_name(self.backend, self.oid);
            names.iter().any(|wanted| wanted.to_bytes() == name.as_bytes())
        }
    }
}
