//! Large allocations, which fail with an error instead of aborting.

use std::path::Path;

use sysinfo::System;

use super::cgroup::Room;
use crate::{Error, Result};

/// A smaller request is not worth asking the system about.
const MODEST_BYTES: f64 = 128e6;

/// Refuses work that needs more doubles than fit in memory.
pub(crate) fn require_room(doubles: f64) -> Result<()> {
    let bytes = doubles * size_of::<f64>() as f64;
    if has_room(bytes) { Ok(()) } else { Err(Error::OutOfMemory { bytes }) }
}

/// Whether so many more bytes fit in memory. An allocation alone does not tell, because the system
/// promises pages that it may not have when they are first written.
pub fn has_room(bytes: f64) -> bool {
    // A limit on the address space, as clusters set, shows only by asking for it.
    let is_refused = || std::hint::black_box(try_reserve::<u8>(&[bytes as usize])).is_err();
    !(bytes > MODEST_BYTES && (bytes > free_bytes() as f64 || is_refused()))
}

fn free_bytes() -> u64 {
    let mut system = System::new();
    system.refresh_memory();
    let or_unlimited = |bytes: u64| if system.total_memory() == 0 { u64::MAX } else { bytes };
    // Other systems compress memory, or grow their swap, and so report too little as available.
    if cfg!(target_os = "linux") {
        let machine = Room::new(or_unlimited(system.available_memory()), system.free_swap());
        machine.within_groups(Path::new("/")).total()
    } else {
        or_unlimited(system.total_memory() + system.total_swap())
    }
}

/// As many zeros as the product of `sizes`.
pub(crate) fn try_zeros<T: bytemuck::Zeroable>(sizes: &[usize]) -> Result<Vec<T>> {
    let count = product(sizes).ok_or_else(|| out_of_memory::<T>(sizes))?;
    // Up to this size an allocator may write the zeros itself, before it could be given advice.
    if count.saturating_mul(size_of::<T>()) <= 32 << 20 {
        let mut values = try_reserve(sizes)?;
        values.resize_with(count, T::zeroed);
        return Ok(values);
    }
    let values = bytemuck::allocation::try_zeroed_vec(count);
    values.inspect(prefer_huge_pages).map_err(|()| out_of_memory::<T>(sizes))
}

/// An empty vector with room for the product of `sizes`.
pub(crate) fn try_reserve<T>(sizes: &[usize]) -> Result<Vec<T>> {
    let mut values = Vec::new();
    product(sizes)
        .and_then(|count| values.try_reserve_exact(count).ok())
        .ok_or_else(|| out_of_memory::<T>(sizes))?;
    prefer_huge_pages(&values);
    Ok(values)
}

/// The first write to small pages can cost more than the arithmetic that fills them.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn prefer_huge_pages<T>(values: &Vec<T>) {
    const HUGE_PAGE: usize = 1 << 21;
    let (start, bytes) = (values.as_ptr().cast::<u8>(), values.capacity() * size_of::<T>());
    let skipped = start.align_offset(HUGE_PAGE);
    let length = bytes.saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if length > 0 {
        // SAFETY: the range lies in the allocation, and this advice changes none of its contents.
        unsafe { libc::madvise(start.add(skipped).cast_mut().cast(), length, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn prefer_huge_pages<T>(_: &Vec<T>) {}

fn product(sizes: &[usize]) -> Option<usize> {
    sizes.iter().try_fold(1_usize, |count, &size| count.checked_mul(size))
}

fn out_of_memory<T>(sizes: &[usize]) -> Error {
    let count: f64 = sizes.iter().map(|&size| size as f64).product();
    Error::OutOfMemory { bytes: count * size_of::<T>() as f64 }
}
