//! The numbers behind a block of a series: how they are laid out, and where they come from.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock};

use super::Shared;
use crate::linalg::dot;
use crate::{Error, Result};

/// A function is asked for this many steps at a time, or for fewer if they would exceed ...
const WINDOW_STEPS: usize = 512;
/// ... this many doubles, which fit in the second cache.
const WINDOW_DOUBLES: usize = 1 << 17;
/// The passes of a run are never this many steps apart, so they share what was computed.
const SHARED_STEPS: usize = 160;
/// What takes many steps to derive is computed only once, up to this many doubles.
const REMEMBERED_DOUBLES: usize = 1 << 23;

/// Which entries of a matrix a step's numbers are.
#[derive(Clone)]
pub(super) enum Layout {
    /// All of them, row after row.
    Dense,
    Diagonal,
    /// Compressed rows: where each row starts, and the column of each number in ascending order.
    Sparse(Arc<(Vec<usize>, Vec<usize>)>),
    /// The numbers are the rows of a root with so many columns, and the matrix is its square.
    Square(usize),
}

/// The numbers of some steps, end to end.
#[derive(Clone)]
pub(super) struct Window {
    pub numbers: Shared<f64>,
    pub steps: Range<usize>,
}

pub(super) type Function = Box<dyn Fn(Range<usize>) -> Result<Shared<f64>> + Send + Sync>;

enum Source {
    Held(Shared<f64>),
    Computed(Computed),
}

struct Computed {
    function: Function,
    /// The steps of a window, and how many windows are remembered.
    window: usize,
    capacity: usize,
    recent: Mutex<VecDeque<Window>>,
}

pub(super) struct Values {
    pub layout: Layout,
    pub shape: (usize, usize),
    /// `None` for a constant.
    pub len: Option<usize>,
    /// The numbers of one step.
    pub width: usize,
    source: Source,
    /// What these are a checked or rearranged view of.
    origin: Option<Arc<Values>>,
    /// Of all steps but the last, which the dynamics do not use.
    envelope: OnceLock<Vec<f64>>,
}

impl Values {
    fn new(layout: Layout, shape: (usize, usize), len: Option<usize>, source: Source) -> Self {
        let width = layout.width(shape);
        Self { layout, shape, len, width, source, origin: None, envelope: OnceLock::new() }
    }

    pub fn held(numbers: Shared<f64>, len: Option<usize>, shape: (usize, usize)) -> Result<Self> {
        let expected = len.unwrap_or(1).saturating_mul(shape.0).saturating_mul(shape.1);
        let found = (*numbers).as_ref().len();
        if found != expected {
            return Err(Error::Length { argument: "the series", expected, found });
        }
        Ok(Self::new(Layout::Dense, shape, len, Source::Held(numbers)))
    }

    /// `effort` is how many of the user's steps it takes to compute one.
    pub fn computed(function: Function, len: usize, shape: (usize, usize), effort: usize) -> Self {
        let doubles = len.saturating_mul(shape.0.saturating_mul(shape.1).max(1));
        let is_remembered = effort > 1 && doubles <= REMEMBERED_DOUBLES;
        Self::in_windows(function, len, shape, (window_steps(shape, effort), is_remembered))
    }

    pub fn in_windows(
        function: Function,
        len: usize,
        shape: (usize, usize),
        (window, is_remembered): (usize, bool),
    ) -> Self {
        let capacity = if is_remembered { len } else { SHARED_STEPS }.div_ceil(window) + 2;
        let computed = Computed { function, window, capacity, recent: Mutex::default() };
        Self::new(Layout::Dense, shape, Some(len), Source::Computed(computed))
    }

    /// The same numbers as another matrix, with `check` applied to whatever is computed.
    pub fn viewed(
        self: &Arc<Self>,
        (layout, shape): (Layout, (usize, usize)),
        check: impl Fn(&Result<Window>) -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        let source = match &self.source {
            Source::Held(numbers) => Source::Held(numbers.clone()),
            Source::Computed(Computed { window, capacity, .. }) => {
                let inner = self.clone();
                let function = Box::new(move |steps: Range<usize>| {
                    let window = inner.window(steps.start);
                    check(&window).and(window).map(|window| window.numbers)
                });
                let (window, capacity, recent) = (*window, *capacity, Mutex::default());
                Source::Computed(Computed { function, window, capacity, recent })
            }
        };
        let origin = Some(self.origin.clone().unwrap_or_else(|| self.clone()));
        Self { origin, ..Self::new(layout, shape, self.len, source) }
    }

    pub fn is_computed(&self) -> bool {
        matches!(self.source, Source::Computed(_))
    }

    /// Whether the two are one matrix, by where their numbers come from.
    pub fn is_same(&self, other: &Self) -> bool {
        let address = |own: &Self| match (&own.source, &own.origin) {
            (Source::Held(numbers), _) => (**numbers).as_ref().as_ptr().addr(),
            (_, Some(origin)) => Arc::as_ptr(origin).addr(),
            (_, None) => std::ptr::from_ref(own).addr(),
        };
        let is_alike = match (&self.layout, &other.layout) {
            (Layout::Sparse(ours), Layout::Sparse(theirs)) => ours == theirs,
            (ours, theirs) => std::mem::discriminant(ours) == std::mem::discriminant(theirs),
        };
        let sizes = |own: &Self| (own.shape, own.width, own.len.is_some());
        is_alike && sizes(self) == sizes(other) && address(self) == address(other)
    }

    /// All steps if they are held, and else none.
    pub fn at_hand(&self) -> Window {
        match &self.source {
            Source::Held(numbers) => Window { numbers: numbers.clone(), steps: 0..usize::MAX },
            Source::Computed(_) => Window { numbers: Arc::new([]), steps: 0..0 },
        }
    }

    /// Some steps around this one.
    pub fn window(&self, step: usize) -> Result<Window> {
        let Source::Computed(Computed { function, window, capacity, recent }) = &self.source else {
            return Ok(self.at_hand());
        };
        let lock = || recent.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        if let Some(known) = lock().iter().rfind(|known| known.steps.contains(&step)) {
            return Ok(known.clone());
        }
        // Unlocked, since the function may wait for a lock of its own, such as an interpreter's.
        let first = step / window * window;
        let steps = first..self.len.unwrap_or(1).min(first + window);
        let numbers = function(steps.clone())?;
        let (expected, found) = (steps.len() * self.width, (*numbers).as_ref().len());
        if found != expected {
            return Err(Error::Length { argument: "the series", expected, found });
        }
        let (made, mut recent) = (Window { numbers, steps }, lock());
        let _dropped_after_the_lock = (recent.len() == *capacity).then(|| recent.pop_front());
        recent.push_back(made.clone());
        drop(recent);
        Ok(made)
    }

    #[inline]
    pub fn numbers<'a>(&self, window: &'a Window, step: usize) -> &'a [f64] {
        let index = if self.len.is_some() { step.wrapping_sub(window.steps.start) } else { 0 };
        &(*window.numbers).as_ref()[index * self.width..][..self.width]
    }

    /// The largest magnitude that each number takes in the first `count` steps.
    pub fn envelope(&self, count: usize) -> Result<Vec<f64>> {
        let over = |mut largest: Vec<f64>, steps: Range<usize>| {
            let mut window = self.at_hand();
            for step in steps {
                if !window.steps.contains(&step) {
                    window = self.window(step)?;
                }
                let pairs = largest.iter_mut().zip(self.numbers(&window, step));
                pairs.for_each(|(a, b)| *a = if b.abs() > *a { b.abs() } else { *a });
            }
            Ok(largest)
        };
        let (zeros, last) = (|| vec![0.0; self.width], self.len.unwrap_or(1).saturating_sub(1));
        if last == 0 || count < last {
            return over(zeros(), 0..count.min(self.len.unwrap_or(1)));
        }
        let known = match self.envelope.get() {
            Some(known) => known,
            None => over(zeros(), 0..last).map(|found| self.envelope.get_or_init(|| found))?,
        };
        over(known.clone(), last..count.min(last + 1))
    }

    /// Calls `visit` with the column and the value of each entry that a row has among `columns`.
    #[inline]
    pub fn each_in_row(
        &self,
        numbers: &[f64],
        (row, columns): (usize, Range<usize>),
        mut visit: impl FnMut(usize, f64),
    ) {
        match &self.layout {
            Layout::Dense => {
                let entries = &numbers[row * self.shape.1..][columns.clone()];
                columns.zip(entries).for_each(|(j, &value)| visit(j, value));
            }
            Layout::Diagonal if columns.contains(&row) => visit(row, numbers[row]),
            Layout::Diagonal => {}
            Layout::Sparse(pattern) => {
                let (start, end) = (pattern.0[row], pattern.0[row + 1]);
                let first = start + pattern.1[start..end].partition_point(|&j| j < columns.start);
                let entries = pattern.1[first..end].iter().zip(&numbers[first..end]);
                entries.take_while(|e| *e.0 < columns.end).for_each(|(&j, &x)| visit(j, x));
            }
            Layout::Square(terms) => {
                let of = |i: usize| &numbers[i * terms..][..*terms];
                columns.for_each(|j| visit(j, dot(of(row), of(j))));
            }
        }
    }

    #[inline]
    pub fn entry(&self, numbers: &[f64], row: usize, column: usize) -> f64 {
        let mut entry = 0.0;
        self.each_in_row(numbers, (row, column..column + 1), |_, value| entry = value);
        entry
    }
}

pub(super) fn window_steps((rows, columns): (usize, usize), effort: usize) -> usize {
    (WINDOW_STEPS / effort).min(WINDOW_DOUBLES / rows.saturating_mul(columns).max(1)).max(1)
}

impl Layout {
    pub fn width(&self, (rows, columns): (usize, usize)) -> usize {
        match self {
            Self::Dense => rows * columns,
            Self::Diagonal => rows,
            Self::Sparse(pattern) => pattern.1.len(),
            Self::Square(terms) => rows * terms,
        }
    }
}
