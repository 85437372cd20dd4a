//! What the calls allocate. One test, since the counters belong to the whole process.

mod common;

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::num::NonZero;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use truecov::linalg::Matrix;
use truecov::{
    ConsiderForm, Dynamics, Filter, FilterOptions, Gain, Method, Model, Monitor, Options, Sensing,
    Trials,
};

static CALLS: AtomicUsize = AtomicUsize::new(0);
static BYTES: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static OWN_CALLS: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: every call goes unchanged to the system allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        CALLS.fetch_add(1, Relaxed);
        OWN_CALLS.set(OWN_CALLS.get() + 1);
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

/// Those of this thread alone. On a busy machine, the harness is still allocating as the test begins.
fn own_allocations(work: impl FnOnce()) -> usize {
    let before = OWN_CALLS.get();
    work();
    OWN_CALLS.get() - before
}

#[test]
fn loops_allocate_nothing() {
    filters();
    filters_with_angles_and_other_heights();
    filters_in_their_start();
    fixed_lag();
    // Last, because its threads may still allocate as they end.
    analysis_and_monte_carlo();
}

fn filters() {
    let model = common::pair(40).truth().clone();
    let (f, q, r) =
        (Matrix::identity(10, 10), Matrix::identity(2, 2) * 3.0, Matrix::identity(3, 3) * 2.0);
    let (mut sensing, mut dynamics) = (Sensing::default(), Dynamics::default());
    (sensing.r, dynamics.f, dynamics.q) = (Some((&r).into()), Some((&f).into()), Some((&q).into()));
    let kalman = Method::ALL.iter().map(|&method| (method, Gain::Kalman));
    for (method, gain) in kalman.chain([(Method::Ud, Gain::Schmidt(vec!["state 3".into()]))]) {
        let mut options = FilterOptions::default();
        (options.method, options.gain, options.gate) = (method, gain, Some(3.0));
        let mut filter = Filter::new(&model, &options).unwrap();
        let run = || {
            for step in 0..40 {
                let y = [0.5, if step % 3 == 0 { f64::NAN } else { 1.0 }, (step % 7 * 9) as f64];
                // The model's own F is too near singular for the information filters.
                let has_inverse = step % 2 == 0
                    || matches!(method, Method::Srif | Method::Information | Method::EpochState);
                if has_inverse {
                    filter.update_with(&y, sensing).unwrap();
                    filter.predict_with(dynamics).unwrap();
                } else {
                    filter.update(&y).unwrap();
                    filter.predict().unwrap();
                }
            }
        };
        assert_eq!(own_allocations(run), 0, "{method:?}");
    }
}

fn filters_with_angles_and_other_heights() {
    let one = || Matrix::identity(2, 2);
    let builder = Model::builder(1).f(one()).q(one()).h(one()).r(one()).p0(one() * 1e4);
    let plain = builder.clone().build().unwrap();
    let angles = builder.periods([("y1", 6.0)]).build().unwrap();
    let (h, r) = (Matrix::from_fn(5, 2, |i, j| (i + j) as f64), Matrix::identity(5, 5));
    for &method in Method::ALL {
        let mut options = FilterOptions::default();
        options.method = method;
        let [mut plain, mut angles] =
            [&plain, &angles].map(|own| Filter::new(own, &options).unwrap());
        let mut step = |rows: usize| {
            let mut sensing = Sensing::default();
            (sensing.h, sensing.r) = (Some(h.rows(0, rows)), Some(r.view((0, 0), (rows, rows))));
            let seen = plain.update_with(&[1.0; 5][..rows], sensing).unwrap();
            assert_eq!(seen.cov.shape(), (rows, rows));
            angles.update(&[1.0, 9.0]).unwrap();
            plain.predict().and(angles.predict()).unwrap();
        };
        step(5);
        assert_eq!(own_allocations(|| (0..12).for_each(|k| step(k % 6))), 0, "{method:?}");
    }
}

fn filters_in_their_start() {
    // Nothing tells the two states apart, so the start never ends.
    let builder = Model::builder(1).f(Matrix::identity(2, 2)).q(Matrix::identity(2, 2)).r(1.0);
    let prior = Matrix::from_diagonal_element(2, 2, f64::INFINITY);
    let model = builder.h(Matrix::from_element(1, 2, 0.3)).p0(prior).build().unwrap();
    for method in [Method::Auto, Method::Srif, Method::EpochState] {
        let mut options = FilterOptions::default();
        options.method = method;
        let mut filter = Filter::new(&model, &options).unwrap();
        let run = || {
            (0..9).for_each(|_| {
                filter.update(&[1.0]).map(drop).and_then(|()| filter.predict()).unwrap()
            })
        };
        assert_eq!(own_allocations(run), 0, "{method:?}");
    }
}

fn fixed_lag() {
    let [short, long] = [200, 2000].map(|steps| {
        let (model, y) = (common::pair(steps).truth().clone(), vec![1.0; 3 * steps]);
        let (_, bytes) =
            allocated(|| truecov::fixed_lag(&model, &y, 5, &Monitor::default()).unwrap());
        // The result, and a flag for each measurement.
        bytes - steps * (8 * (100 + 10) + 3)
    });
    assert_eq!(short, long);
}

fn analysis_and_monte_carlo() {
    // Starting and ending threads allocates a little, and not always alike.
    const THREAD_CALLS: usize = 20;
    let mut options = Options::default();
    options.threads = NonZero::new(2);
    // By step 200, the scratch that only an ill-conditioned step needs has been made.
    let [short, long] = [200, 1000].map(|steps| {
        let pair = common::pair(steps);
        let form = ConsiderForm::new(&pair).unwrap();
        [
            allocated(|| truecov::analyze(&pair, &options).unwrap()),
            allocated(|| truecov::analyze_form(pair.assumed(), &form, &options).unwrap()),
            allocated(|| truecov::monte_carlo(&pair, Trials::new(256, 1), &options).unwrap()),
        ]
    });
    for (short, long) in short.into_iter().zip(long) {
        assert!(long.0 <= short.0 + THREAD_CALLS, "{short:?} for 200 steps, {long:?} for 1000");
        assert!(long.1 <= 5 * short.1, "memory must be linear in the steps");
    }

    let pair = common::pair(20);
    let [few, many] = [256, 100_000].map(|trials| {
        allocated(|| truecov::monte_carlo(&pair, Trials::new(trials, 1), &options).unwrap())
    });
    assert!(many.0 <= few.0 + THREAD_CALLS && many.1 <= few.1 + 10_000, "{few:?} {many:?}");
}
