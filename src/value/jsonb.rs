//! `jsonb`, walked with PostgreSQL's iterator.

use hll_core::canonical::{self, JsonObject, Sequence};
use pgrx::pg_sys::JsonbIteratorToken::{WJB_BEGIN_OBJECT, WJB_ELEM, WJB_KEY, WJB_VALUE};
use pgrx::pg_sys::jbvType::{jbvBinary, jbvBool, jbvNull, jbvNumeric, jbvString};
use pgrx::pg_sys::{self, Datum, JsonbContainer, JsonbValue};

use super::plain;
use super::text::Encoding;
use crate::pg::backend::Backend;
use crate::pg::datum::varlena::Detoasted;
use crate::pg::server;

/// # Safety
/// `datum` is a `jsonb`.
pub unsafe fn hash(backend: Backend, datum: Datum, encoding: Encoding) -> u64 {
    // SAFETY: a jsonb is of variable length, and its root container follows its length word.
    unsafe {
        let whole = Detoasted::aligned(datum);
        hash_container(backend, &raw mut (*whole.as_ptr::<pg_sys::Jsonb>()).root, encoding)
    }
}

/// # Safety
/// `container` is valid.
unsafe fn hash_container(
    backend: Backend,
    container: *mut JsonbContainer,
    encoding: Encoding,
) -> u64 {
    backend.check_stack_depth();
    let mut value = JsonbValue::default();
    // SAFETY: the container is valid. Each token comes with the kind of value that is read after it, and the
    // iterator frees itself when it gives the closing one.
    unsafe {
        let mut iterator = server::JsonbIteratorInit(container);
        let is_object =
            server::JsonbIteratorNext(&mut iterator, &mut value, true) == WJB_BEGIN_OBJECT;
        let is_scalar = !is_object && value.val.array.rawScalar;
        let mut members = std::iter::from_fn(|| {
            backend.check_interrupts();
            let token = server::JsonbIteratorNext(&mut iterator, &mut value, true);
            matches!(token, WJB_KEY | WJB_VALUE | WJB_ELEM)
                .then(|| hash_member(backend, &value, encoding))
        });

        if is_scalar {
            members.last().expect("a scalar is stored as an array of one")
        } else if is_object {
            let mut object = JsonObject::default();
            while let Some(key) = members.next() {
                object.push(key, members.next().expect("a key has a value"));
            }
            object.finish()
        } else {
            let mut array = Sequence::json_array();
            members.for_each(|element| array.push(Some(element)));
            array.finish()
        }
    }
}

/// # Safety
/// `value` was just given by an iterator.
#[allow(non_upper_case_globals)]
unsafe fn hash_member(backend: Backend, value: &JsonbValue, encoding: Encoding) -> u64 {
    // SAFETY: the value is fresh from an iterator, and `type_` says which field of the union is set.
    unsafe {
        match value.type_ {
            jbvNull => canonical::json_null(),
            jbvBool => canonical::json_boolean(value.val.boolean),
            jbvNumeric => plain::hash_json_number(value.val.numeric),
            jbvString => {
                let string = value.val.string;
                encoding.hash(std::slice::from_raw_parts(string.val.cast(), string.len as usize))
            }
            jbvBinary => hash_container(backend, value.val.binary.data, encoding),
            other => unreachable!("a stored jsonb has no member of kind {other}"),
        }
    }
}
