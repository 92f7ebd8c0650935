//! What the system catalogs say of types and collations. Each lookup raises an error for an object
//! that doesn't exist.

pub mod lookup;

use std::ffi::{CStr, c_char, c_int};

use pgrx::PgTupleDesc;
use pgrx::pg_sys::{self, Datum, HeapTuple, InvalidOid, Oid, TypeCacheEntry};

use crate::pg::backend::Backend;
use crate::pg::memory::{Palloc, PgVec, collect};
use crate::pg::server;

// Built-in types whose constants PostgreSQL 13 names differently.
pub const MONEY: Oid = Oid::from_u32(790);
pub const PG_LSN: Oid = Oid::from_u32(3220);
pub const PG_NODE_TREE: Oid = Oid::from_u32(194);
pub const PG_NDISTINCT: Oid = Oid::from_u32(3361);
pub const PG_DEPENDENCIES: Oid = Oid::from_u32(3402);
pub const PG_MCV_LIST: Oid = Oid::from_u32(5017);

import! { guarded:
    fn SearchSysCache1(cache: c_int, key: Datum) -> HeapTuple;
    fn SysCacheGetAttr(cache: c_int, row: HeapTuple, column: i16, is_null: *mut bool) -> Datum;
    fn ReleaseSysCache(row: HeapTuple);
    fn lookup_type_cache(of: Oid, wanted: c_int) -> *mut TypeCacheEntry;
}
#[cfg(not(feature = "pg13"))]
import! { guarded:
    fn get_multirange_range(of: Oid) -> Oid;
}

/// Hands `read` a function that gives the columns of an object's catalog row, numbered from 1.
pub(in crate::pg) fn with_row<R>(
    _: Backend,
    cache: pg_sys::SysCacheIdentifier::Type,
    object: Oid,
    read: impl FnOnce(&dyn Fn(u32) -> Option<Datum>) -> R,
) -> R {
    // SAFETY: the row stays pinned until it is released, which an error's clean-up also does.
    unsafe {
        let row = SearchSysCache1(cache as c_int, object.into());
        assert!(!row.is_null(), "cache lookup failed for object {}", object.to_u32());
        let result = read(&|column| {
            let mut is_null = false;
            let value = SysCacheGetAttr(cache as c_int, row, column as i16, &mut is_null);
            (!is_null).then_some(value)
        });
        ReleaseSysCache(row);
        result
    }
}

/// What a type that isn't a domain is made of.
pub enum TypeKind {
    Array {
        element: Oid,
    },
    Enum,
    /// A composite type, or `record`.
    Row,
    Range(RangeType),
    Multirange(RangeType),
    Other,
}

/// The type under any domains, and its kind.
pub fn base_type(backend: Backend, declared: Oid) -> (Oid, TypeKind) {
    // SAFETY: these only read the catalogs.
    let (base, element, letter) = unsafe {
        let base = server::getBaseType(declared);
        (base, server::get_element_type(base), server::get_typtype(base) as u8)
    };
    let kind = match letter {
        pg_sys::TYPTYPE_ENUM => TypeKind::Enum,
        pg_sys::TYPTYPE_COMPOSITE => TypeKind::Row,
        pg_sys::TYPTYPE_RANGE => TypeKind::Range(RangeType::of(backend, base)),
        _ if base == pg_sys::RECORDOID => TypeKind::Row,
        _ if element != InvalidOid => TypeKind::Array { element },
        _ => range_of_multirange(base)
            .map_or(TypeKind::Other, |range| TypeKind::Multirange(RangeType::of(backend, range))),
    };
    (base, kind)
}

#[cfg(not(feature = "pg13"))]
fn range_of_multirange(base: Oid) -> Option<Oid> {
    // SAFETY: it only reads the catalogs.
    Some(unsafe { get_multirange_range(base) }).filter(|&range| range != InvalidOid)
}

#[cfg(feature = "pg13")]
fn range_of_multirange(_: Oid) -> Option<Oid> {
    None
}

/// A range type's entry in the type cache, which PostgreSQL never frees.
#[derive(Clone, Copy)]
pub struct RangeType(pub(in crate::pg) *mut TypeCacheEntry);

impl RangeType {
    fn of(_: Backend, range: Oid) -> Self {
        // SAFETY: it only reads the catalogs.
        Self(unsafe { lookup_type_cache(range, pg_sys::TYPECACHE_RANGE_INFO as c_int) })
    }

    /// The type of the bounds, and the collation under which they are compared.
    pub fn subtype(self) -> (Oid, Oid) {
        // SAFETY: the entry was filled with a range's information.
        unsafe { ((*(*self.0).rngelemtype).type_id, (*self.0).rng_collation) }
    }

    /// Whether bounds are compared as their type is by default, and not by an operator class of the range's.
    pub fn has_default_order(self) -> bool {
        // SAFETY: the entry was filled with a range's information, and the lookup only reads the catalogs.
        unsafe {
            let subtype = lookup_type_cache(self.subtype().0, pg_sys::TYPECACHE_CMP_PROC as c_int);
            (*subtype).cmp_proc == (*self.0).rng_cmp_proc_finfo.fn_oid
        }
    }
}

/// Whether a type's default B-tree operator class, by which `DISTINCT` compares, is not PostgreSQL's.
pub fn has_own_order(_: Backend, base: Oid) -> bool {
    // SAFETY: it only reads the catalogs, and gives an entry that is never freed.
    let entry = unsafe { &*lookup_type_cache(base, pg_sys::TYPECACHE_BTREE_OPFAMILY as c_int) };
    entry.btree_opf.to_u32() >= pg_sys::FirstNormalObjectId
}

/// The type and collation of each column of a composite type.
pub fn columns(backend: Backend, composite: Oid) -> PgVec<(Oid, Oid)> {
    // SAFETY: the lookup gives a counted reference, which dropping the wrapper releases.
    let descriptor = unsafe { PgTupleDesc::from_pg(server::lookup_rowtype_tupdesc(composite, -1)) };
    let live = descriptor.iter().filter(|column| !column.attisdropped);
    collect(live.map(|column| (column.atttypid, column.attcollation)), Palloc::new(backend))
}

/// Whether equal strings under this collation, or under none, have equal bytes.
pub fn is_deterministic(_: Backend, collation: Oid) -> bool {
    // SAFETY: it only reads the catalogs.
    collation == InvalidOid || unsafe { server::get_collation_isdeterministic(collation) }
}

/// The names of the extension that a type belongs to and of the type itself, without its schema.
pub fn extension_type(backend: Backend, of: Oid) -> Option<(String, String)> {
    // SAFETY: these only read the catalogs. `typname` is a C string, and is copied while its row is
    // pinned.
    unsafe {
        let extension = server::getExtensionOfObject(pg_sys::TypeRelationId, of);
        if extension == InvalidOid {
            return None;
        }
        let extension = take_string(server::get_extension_name(extension));
        let name = with_row(backend, pg_sys::SysCacheIdentifier::TYPEOID, of, |column| {
            let name = column(pg_sys::Anum_pg_type_typname)?;
            Some(CStr::from_ptr(name.cast_mut_ptr()).to_string_lossy().into_owned())
        })?;
        Some((extension, name))
    }
}

/// A type's name as a message shows it.
pub fn type_name(_: Backend, of: Oid) -> String {
    // SAFETY: it returns a new C string, or raises an error.
    unsafe { take_string(server::format_type_be(of)) }
}

/// # Safety
/// `text` is null, or a palloc'd C string that isn't used again.
unsafe fn take_string(text: *mut c_char) -> String {
    if text.is_null() {
        return String::new();
    }
    // SAFETY: the string is copied before it is freed.
    unsafe {
        let copy = CStr::from_ptr(text).to_string_lossy().into_owned();
        server::pfree(text.cast());
        copy
    }
}
