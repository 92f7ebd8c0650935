//! Scanning a table.

use super::Finisher;
use super::deform::Deformer;
use crate::scan::batch::Sink;
use crate::scan::expr::{Compiler, Filter};
use crate::scan::plan::pipeline::Scan;

/// False if the sink wanted no more before the end.
pub fn run<'e, 'q>(scan: &'e Scan<'q>, compiler: Compiler<'e, 'q>, sink: &mut Sink) -> bool {
    // An empty partition needn't pay for any of these.
    let mut prepared = None;
    scan.heap.read(|tuples| {
        let (deformer, rechecks, finisher) = prepared.get_or_insert_with(|| {
            let (rechecks, finisher) =
                (Filter::all(&scan.rechecks, compiler), Finisher::new(&scan.finish, compiler));
            (Deformer::new(scan.heap, &scan.columns), rechecks, finisher)
        });
        let (for_rechecks, for_conditions) = scan.reach.split_at(rechecks.len());
        let need_recheck = tuples.need_recheck;
        // SAFETY: the scan has just given these rows.
        let mut rows = unsafe { deformer.start(tuples) };
        let mut apply = |filters: &mut [Filter], reach: &[usize]| -> usize {
            filters.iter_mut().zip(reach).map(|(filter, &reach)| rows.filter(filter, reach)).sum()
        };
        let by_recheck = if need_recheck { apply(rechecks, for_rechecks) } else { 0 };
        compiler.node.count_removed(apply(&mut finisher.filters, for_conditions), by_recheck);
        let (sides, rows) = rows.finish();
        finisher.projection.push(sides, rows, sink)
    })
}
