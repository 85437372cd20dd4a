//! A matrix that is constant, or given for each step.
//!
//! A series is a sum of *blocks*. Each is dense, diagonal, sparse or the square of a root, and its
//! numbers are held, or computed for a window of steps at a time. Picking rows and columns only
//! rearranges the blocks. A pass reads the entries of a step after [`Series::fetch`].

mod algebra;
mod block;
mod checks;
mod making;
mod structure;
mod values;

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use crate::Result;
use crate::linalg::{Matrix, View, ViewMut, copy_transposed};
use block::{Block, Run};
use values::Layout;

pub(crate) use checks::Requirement;
pub(crate) use structure::Groups;

/// Memory that someone else may own, such as a NumPy array. It must never change.
#[doc(hidden)]
pub type Shared<T> = Arc<dyn AsRef<[T]> + Send + Sync>;

/// A matrix that is constant, or given for each step. Clones share the entries.
///
/// Any nalgebra matrix or vector converts to a constant series, and a number to a 1 by 1 one.
#[derive(Clone)]
pub struct Series {
    /// Clones share them until one needs another window of steps.
    blocks: Arc<[Block]>,
    len: Option<usize>,
    rows: usize,
    columns: usize,
    sum: Sum,
}

/// Where the entries of a step lie.
#[derive(Clone)]
enum Sum {
    /// They are the numbers of the one block.
    Plain,
    /// Summed when first read.
    Constant(Arc<OnceLock<Vec<f64>>>),
    /// Summed for the step that was fetched last.
    Fetched(Option<usize>, Vec<f64>),
}

impl Series {
    fn of_blocks(mut blocks: Vec<Block>, (rows, columns): (usize, usize)) -> Self {
        blocks.retain(Block::is_occupied);
        let len = blocks.iter().filter_map(|block| block.values.len).min();
        let is_plain = |block: &Block| {
            (block.rows, block.columns, block.factor)
                == (Run::whole(rows), Run::whole(columns), 1.0)
                && block.values.shape.1 == columns
                && matches!(block.values.layout, Layout::Dense)
        };
        let sum = match (&blocks[..], len) {
            ([only], _) if is_plain(only) => Sum::Plain,
            (_, None) => Sum::Constant(Arc::default()),
            (_, Some(_)) => Sum::Fetched(None, Vec::new()),
        };
        Self {
            blocks: if blocks.is_empty() { Arc::default() } else { blocks.into() },
            len,
            rows,
            columns,
            sum,
        }
    }

    /// The rows and columns of each matrix.
    pub fn shape(&self) -> (usize, usize) {
        (self.rows, self.columns)
    }

    /// How many matrices there are, or `None` for a constant.
    pub fn steps(&self) -> Option<usize> {
        self.len
    }

    /// A copy of the matrix of a step. Panics past the last one.
    #[doc(hidden)]
    pub fn to_matrix(&self, step: usize) -> Result<Matrix> {
        Ok(Matrix::from_row_slice(self.rows, self.columns, &self.at(step)?))
    }

    pub(crate) fn varies(&self) -> bool {
        self.len.is_some()
    }

    /// Whether it has no block at all.
    pub(crate) fn is_zero(&self) -> bool {
        self.blocks.is_empty()
    }

    /// Whether a function gives some of its numbers.
    pub(crate) fn is_computed(&self) -> bool {
        self.blocks.iter().any(|block| block.values.is_computed())
    }

    /// The steps below `count` at which the matrix is worth a look: one, if it is constant.
    pub(crate) fn distinct(&self, count: usize) -> Range<usize> {
        0..if self.varies() { count } else { count.min(1) }
    }

    #[inline]
    fn is_at_hand(&self, step: usize) -> bool {
        match &self.sum {
            Sum::Plain => self.blocks[0].window.steps.contains(&step),
            Sum::Constant(_) => true,
            Sum::Fetched(fetched, _) => *fetched == Some(step),
        }
    }

    /// Makes the [`entries`](Self::entries) of a step readable, if it has that step.
    #[inline]
    pub(crate) fn fetch(&mut self, step: usize) -> Result<()> {
        if self.is_at_hand(step) { Ok(()) } else { self.fetch_anew(step) }
    }

    #[inline(never)]
    fn fetch_anew(&mut self, step: usize) -> Result<()> {
        if self.len.is_some_and(|len| step >= len) {
            return Ok(());
        }
        self.seek(step)?;
        if let Sum::Fetched(fetched, entries) = &mut self.sum {
            entries.resize(self.rows * self.columns, 0.0);
            sum_blocks(&self.blocks, step, self.columns, entries);
            *fetched = Some(step);
        }
        Ok(())
    }

    /// Brings the blocks to a step without summing them. That is enough for [`entry`](Self::entry)
    /// and the methods that write.
    #[inline]
    pub(crate) fn seek(&mut self, step: usize) -> Result<()> {
        if self.blocks.iter().all(|block| block.window.steps.contains(&step)) {
            return Ok(());
        }
        Arc::make_mut(&mut self.blocks).iter_mut().try_for_each(|block| block.seek(step))
    }

    /// The entries of a step, row after row. A series that varies must have fetched it.
    #[inline]
    pub(crate) fn entries(&self, step: usize) -> &[f64] {
        match &self.sum {
            Sum::Plain => &self.blocks[0].numbers(step)[..self.rows * self.columns],
            Sum::Constant(entries) => entries.get_or_init(|| {
                let mut entries = vec![0.0; self.rows * self.columns];
                self.write(0, &mut entries);
                entries
            }),
            Sum::Fetched(fetched, entries) => {
                assert!(*fetched == Some(step), "a step is read before it is fetched");
                entries
            }
        }
    }

    /// The same without a fetch, for a reader that seldom looks.
    #[inline]
    pub(crate) fn at(&self, step: usize) -> Result<Cow<'_, [f64]>> {
        if self.is_at_hand(step) {
            return Ok(self.entries(step).into());
        }
        let (mut own, mut entries) = (self.clone(), vec![0.0; self.rows * self.columns]);
        own.seek(step)?;
        own.write(step, &mut entries);
        Ok(entries.into())
    }

    #[inline]
    pub(crate) fn row(&self, step: usize, row: usize) -> &[f64] {
        &self.entries(step)[row * self.columns..][..self.columns]
    }

    /// The transpose of a step's matrix, which is how its entries lie.
    #[inline]
    pub(crate) fn transposed(&self, step: usize) -> View<'_> {
        View::from_slice(self.entries(step), self.columns, self.rows)
    }

    #[inline]
    pub(crate) fn load<'a>(&'a self, step: usize, target: impl Into<ViewMut<'a>>) {
        if self.rows * self.columns > 0 {
            copy_transposed(target, self.transposed(step));
        }
    }

    #[inline]
    pub(crate) fn entry(&self, step: usize, row: usize, column: usize) -> f64 {
        self.blocks.iter().map(|block| block.entry(block.numbers(step), row, column)).sum::<f64>()
            + 0.0
    }

    /// The transpose of the matrix of a step that has been sought, where it lies if it is part of
    /// one dense block, and else in `scratch`.
    #[inline]
    pub(crate) fn transposed_in<'a>(&'a self, step: usize, scratch: &'a mut [f64]) -> View<'a> {
        match &self.blocks[..] {
            [only] if only.is_as_given() && (only.rows.len, only.columns.len) == self.shape() => {
                only.transposed(step)
            }
            _ => {
                self.write(step, scratch);
                View::from_slice(scratch, self.columns, self.rows)
            }
        }
    }

    /// Writes all entries, row after row.
    pub(crate) fn write(&self, step: usize, entries: &mut [f64]) {
        sum_blocks(&self.blocks, step, self.columns, entries);
    }

    /// Writes these rows, one after the other.
    pub(crate) fn write_rows(&self, step: usize, rows: &[usize], entries: &mut [f64]) {
        entries[..rows.len() * self.columns].fill(0.0);
        for block in self.blocks.iter() {
            let (numbers, targets) = (block.numbers(step), entries.chunks_mut(self.columns));
            rows.iter().zip(targets).for_each(|(&row, sums)| block.add_row(numbers, row, sums));
        }
    }

    /// Adds these rows and the same columns to rows that lie `stride` apart.
    pub(crate) fn write_square(
        &self,
        step: usize,
        kept: &[usize],
        sums: &mut [f64],
        stride: usize,
    ) {
        for block in self.blocks.iter() {
            let (numbers, rows) = (block.numbers(step), sums.chunks_mut(stride).zip(kept));
            for (position, (sums, &i)) in rows.enumerate() {
                let columns =
                    if block.is_on_diagonal() { position..position + 1 } else { 0..kept.len() };
                columns.for_each(|j| sums[j] += block.entry(numbers, i, kept[j]));
            }
        }
    }

    pub(crate) fn write_diagonal(&self, step: usize, entries: &mut [f64]) {
        entries.fill(0.0);
        for block in self.blocks.iter() {
            let numbers = block.numbers(step);
            block.diagonal().for_each(|i| entries[i] += block.entry(numbers, i, i));
        }
    }
}

fn sum_blocks(blocks: &[Block], step: usize, columns: usize, entries: &mut [f64]) {
    let covers =
        |first: &&Block| first.rows.len * first.columns.len == entries.len() && first.is_as_given();
    let copied = blocks.first().filter(covers);
    match copied {
        Some(block) => block.copy_to(step, entries),
        None => entries.fill(0.0),
    }
    for block in &blocks[usize::from(copied.is_some())..] {
        block.add_to(step, entries, columns);
    }
}

impl fmt::Debug for Series {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Series").field("steps", &self.len).field("shape", &self.shape()).finish()
    }
}
