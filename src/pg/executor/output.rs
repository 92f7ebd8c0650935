//! The rows that a node of ours returns.

use std::slice::from_raw_parts_mut;

use pgrx::pg_sys::{self, Datum, MemoryContext, TupleTableSlot};

use super::PlanNode;
use super::evaluate::{passes, run};
use crate::pg::memory::StateMemory;

import! { unguarded: fn MemoryContextReset(context: MemoryContext); }

/// Makes a scan node's next row from `column`, which gives each value by its number and may allocate
/// for the row. `None` if the row fails the node's conditions.
///
/// # Safety
/// The node is a scan with a virtual slot, and its last row isn't used again. The values are of its
/// columns' types, and last until the next call.
#[inline]
pub unsafe fn emit(
    node: PlanNode,
    mut column: impl FnMut(usize) -> Option<Datum>,
) -> Option<*mut TupleTableSlot> {
    let state = node.as_ptr();
    // SAFETY: a slot has a value and a flag for each column, and the node's expressions read that slot.
    unsafe {
        let slot = (*state.cast::<pg_sys::ScanState>()).ss_ScanTupleSlot;
        let context = (*state).ps_ExprContext;
        if !(*(*context).ecxt_per_tuple_memory).isReset {
            MemoryContextReset((*context).ecxt_per_tuple_memory);
        }
        StateMemory::new((*context).ecxt_per_tuple_memory).enter(|_| {
            store_virtual(slot, |len| {
                let values = from_raw_parts_mut((*slot).tts_values, len);
                let nulls = from_raw_parts_mut((*slot).tts_isnull, len);
                for (number, (value, is_null)) in values.iter_mut().zip(nulls).enumerate() {
                    let datum = column(number);
                    (*value, *is_null) = (datum.unwrap_or(Datum::null()), datum.is_none());
                }
            });
            (*context).ecxt_scantuple = slot;
            if !passes((*state).qual, context) {
                node.count_removed(1, 0);
                return None;
            }
            if (*state).ps_ProjInfo.is_null() {
                return Some(slot);
            }
            let projection = &raw mut (*(*state).ps_ProjInfo).pi_state;
            store_virtual((*projection).resultslot, |_| {
                run(projection, context);
            });
            Some((*projection).resultslot)
        })
    }
}

/// # Safety
/// The slot is virtual, and `fill`, which is given the number of columns, sets them all.
#[inline]
unsafe fn store_virtual(slot: *mut TupleTableSlot, fill: impl FnOnce(usize)) {
    // SAFETY: the slot is valid, and holds a row only once it has been filled. A virtual one owns
    // nothing unless it was materialized, and clearing it frees that.
    unsafe {
        let len = (*(*slot).tts_tupleDescriptor).natts;
        (*(*slot).tts_ops).clear.unwrap_unchecked()(slot);
        fill(len as usize);
        (*slot).tts_flags &= !(pg_sys::TTS_FLAG_EMPTY as u16);
        (*slot).tts_nvalid = len as i16;
    }
}
