//! Dates, periods and local times of timestamps.

use super::Job;
use super::zone::Offsets;
use crate::pg::datum::value::Value;
use crate::pg::process::time_zone::{DAY, HOUR, MINUTE, is_ordinary_time};
use crate::scan::plan::kernel::Reading;

/// `time` is the number of the argument that is read.
pub fn read(job: Job, time: usize, offsets: &Offsets, reading: Reading) {
    let local = |time| offsets.local_time_of(time);
    let truncate =
        |job: Job, len: i64| job.map(time, |time| Some(time - local(time)?.rem_euclid(len)));
    // Each length is written out, since dividing by a constant is far faster.
    match reading {
        Reading::LocalTime => job.map(time, local),
        Reading::Instant => job.map(time, |time| offsets.instant_of(time)),
        Reading::TimeOfDay => job.map(time, |time| Some(local(time)?.rem_euclid(DAY))),
        Reading::Period { len: DAY, cycle: 0 } => {
            job.map(time, |time| Some(local(time)?.div_euclid(DAY)))
        }
        Reading::Period { len: HOUR, cycle: 24 } => {
            job.map(time, |time| Some(local(time)?.rem_euclid(DAY) / HOUR))
        }
        Reading::Period { len, cycle } => job.map(time, |time| {
            let period = local(time)?.div_euclid(len);
            Some(period.checked_rem_euclid(cycle).unwrap_or(period))
        }),
        Reading::Truncated(HOUR) => {
            job.map(time, |time| Some(time - local(time)?.rem_euclid(HOUR)))
        }
        Reading::Truncated(MINUTE) => {
            job.map(time, |time| Some(time - local(time)?.rem_euclid(MINUTE)))
        }
        Reading::Truncated(len) => truncate(job, len),
    }
}

/// An interval's microseconds, if `date_bin` takes it as a stride and nothing can overflow.
pub fn stride_of(interval: Value) -> Option<i64> {
    let (time, rest) = interval.contents()?.split_first_chunk()?;
    let (days, months) = rest.split_first_chunk()?;
    let days = i64::from(i32::from_ne_bytes(*days)).checked_mul(DAY)?;
    let stride = i64::from_ne_bytes(*time).checked_add(days)?;
    (months == [0; 4] && stride > 0 && is_ordinary_time(stride) && is_ordinary_time(days))
        .then_some(stride)
}

pub fn bin(job: Job) {
    let fixed = |index: usize| job.arguments[index].get(job.rows[0]);
    let origin = fixed(2).map(Value::word).filter(|&origin| is_ordinary_time(origin));
    let Some((stride, origin)) = fixed(0).and_then(stride_of).zip(origin) else {
        return job.leave_all();
    };
    // Rows mostly come in order of time, so the last bin often spares the division.
    let last = std::cell::Cell::new(origin);
    job.map(1, |time| {
        is_ordinary_time(time).then_some(())?;
        if !(0..stride).contains(&(time - last.get())) {
            last.set(time - (time - origin).rem_euclid(stride));
        }
        // Releases disagree on a time that starts a bin before the origin.
        (time >= origin || time != last.get())
            .then(|| last.get())
            .filter(|&start| is_ordinary_time(start))
    });
}
