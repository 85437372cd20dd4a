//! What the calls allocate. One test, since the counters belong to the whole process.

mod common;

use std::alloc::{GlobalAlloc, Layout, System};
use std::num::NonZero;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use truecov::{ConsiderForm, Options, Trials};

static CALLS: AtomicUsize = AtomicUsize::new(0);
static BYTES: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: every call goes unchanged to the system allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        CALLS.fetch_add(1, Relaxed);
        BYTES.fetch_add(layout.size(), Relaxed);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The number of allocations, and their bytes.
fn allocated<T>(work: impl FnOnce() -> T) -> (usize, usize) {
    let before = (CALLS.load(Relaxed), BYTES.load(Relaxed));
    work();
    (CALLS.load(Relaxed) - before.0, BYTES.load(Relaxed) - before.1)
}

#[test]
fn loops_allocate_nothing() {
    // Starting and ending threads allocates a little, and not always alike.
    const THREAD_CALLS: usize = 20;
    let mut options = Options::default();
    options.threads = NonZero::new(2);
    let [short, long] = [100, 1000].map(|steps| {
        let pair = common::pair(steps);
        let form = ConsiderForm::new(&pair).unwrap();
        [
            allocated(|| truecov::analyze(&pair, &options).unwrap()),
            allocated(|| truecov::analyze_form(pair.assumed(), &form, &options).unwrap()),
            allocated(|| truecov::monte_carlo(&pair, Trials::new(256, 1), &options).unwrap()),
        ]
    });
    for (short, long) in short.into_iter().zip(long) {
        assert!(long.0 <= short.0 + THREAD_CALLS, "{short:?} for 100 steps, {long:?} for 1000");
        assert!(long.1 <= 10 * short.1, "memory must be linear in the steps");
    }

    let pair = common::pair(20);
    let [few, many] = [256, 100_000].map(|trials| {
        allocated(|| truecov::monte_carlo(&pair, Trials::new(trials, 1), &options).unwrap())
    });
    assert!(many.0 <= few.0 + THREAD_CALLS && many.1 <= few.1 + 10_000, "{few:?} {many:?}");
}
