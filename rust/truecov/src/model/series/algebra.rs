//! Sums, selections and combinations of rows and columns. They move blocks, and read no number.

use super::Series;
use super::block::{Block, Run};
use crate::{Error, Result};

/// Where rows or columns go, and by what they are multiplied.
struct Moves {
    /// In the order of where they come from.
    runs: Vec<(Run, f64)>,
    longest: usize,
    size: usize,
}

impl Moves {
    /// From the source, the target and the factor of each one.
    fn new(size: usize, terms: impl Iterator<Item = (usize, usize, f64)>) -> Self {
        let mut runs: Vec<(Run, f64)> = Vec::new();
        for (from, to, factor) in terms {
            match runs.last_mut() {
                Some((run, own))
                    if (run.sources().end, run.targets().end, *own) == (from, to, factor) =>
                {
                    run.len += 1;
                }
                _ => runs.push((Run { from, to, len: 1 }, factor)),
            }
        }
        runs.sort_by_key(|(run, _)| run.from);
        Self { longest: runs.iter().map(|(run, _)| run.len).max().unwrap_or(0), runs, size }
    }

    fn none(size: usize) -> Self {
        Self { runs: vec![(Run::whole(size), 1.0)], longest: size, size }
    }

    fn picking(picked: &[usize]) -> Self {
        Self::new(picked.len(), picked.iter().enumerate().map(|(to, &from)| (from, to, 1.0)))
    }

    fn combining(sums: &[Vec<(usize, f64)>]) -> Self {
        let terms = sums.iter().enumerate();
        Self::new(sums.len(), terms.flat_map(|(to, sum)| sum.iter().map(move |t| (t.0, to, t.1))))
    }

    fn of(&self, run: Run) -> impl Iterator<Item = (Run, f64)> {
        let first = self.runs.partition_point(|(own, _)| own.from + self.longest <= run.to);
        let near =
            self.runs[first..].iter().take_while(move |(own, _)| own.from < run.targets().end);
        near.filter_map(move |&(next, factor)| Some((run.then(next)?, factor)))
    }
}

impl Series {
    fn moved(&self, rows: &Moves, columns: &Moves) -> Self {
        let mut blocks = Vec::new();
        for block in self.blocks.iter() {
            for (rows, of_row) in rows.of(block.rows) {
                let parts = columns.of(block.columns).map(|(columns, of_column)| {
                    let factor = block.factor * of_row * of_column;
                    Block { rows, columns, factor, ..block.clone() }
                });
                blocks.extend(parts.filter(Block::is_occupied));
            }
        }
        Self::of_blocks(blocks, (rows.size, columns.size))
    }

    pub(crate) fn select(&self, rows: &[usize], columns: &[usize]) -> Self {
        self.moved(&Moves::picking(rows), &Moves::picking(columns))
    }

    pub(crate) fn select_rows(&self, rows: &[usize]) -> Self {
        self.moved(&Moves::picking(rows), &Moves::none(self.columns))
    }

    pub(crate) fn select_columns(&self, columns: &[usize]) -> Self {
        self.moved(&Moves::none(self.rows), &Moves::picking(columns))
    }

    /// With zeros outside these rows and columns of a square matrix.
    #[doc(hidden)]
    pub fn masked(&self, kept: &[usize]) -> Self {
        let moves = Moves::new(self.rows, kept.iter().map(|&i| (i, i, 1.0)));
        self.moved(&moves, &moves)
    }

    /// Each new row is a sum of the old ones, given by their positions and factors.
    pub(crate) fn combine_rows(&self, sums: &[Vec<(usize, f64)>]) -> Self {
        self.moved(&Moves::combining(sums), &Moves::none(self.columns))
    }

    pub(crate) fn combine_columns(&self, sums: &[Vec<(usize, f64)>]) -> Self {
        self.moved(&Moves::none(self.rows), &Moves::combining(sums))
    }

    /// The sum of series, each with its first entry at a row and a column.
    #[doc(hidden)]
    pub fn placed(shape: (usize, usize), parts: &[((usize, usize), &Self)]) -> Result<Self> {
        let mut blocks = Vec::new();
        for &((row, column), part) in parts {
            let found = (row.saturating_add(part.rows), column.saturating_add(part.columns));
            if found.0 > shape.0 || found.1 > shape.1 {
                return Err(Error::Shape { place: "a block".into(), expected: shape, found });
            }
            blocks.extend(part.blocks.iter().map(|block| Block {
                rows: Run { to: row + block.rows.to, ..block.rows },
                columns: Run { to: column + block.columns.to, ..block.columns },
                ..block.clone()
            }));
        }
        Ok(Self::of_blocks(blocks, shape))
    }

    /// With zeros below and to the right.
    pub(crate) fn padded(&self, shape: (usize, usize)) -> Result<Self> {
        Self::placed(shape, &[((0, 0), self)])
    }

    /// With another series added, whose first entry is at this row and column.
    pub(crate) fn plus_at(&self, corner: (usize, usize), part: &Self) -> Result<Self> {
        Self::placed(self.shape(), &[((0, 0), self), (corner, part)])
    }

    /// Blocks that the two share drop out, unread.
    pub(crate) fn minus(&self, other: &Self) -> Result<Self> {
        let negated = other.blocks.iter().map(|own| Block { factor: -own.factor, ..own.clone() });
        let (mut ours, mut theirs) = (self.blocks.to_vec(), Vec::new());
        for block in negated {
            match ours.iter().position(|own| own.cancels(&block)) {
                Some(index) => drop(ours.remove(index)),
                None => theirs.push(block),
            }
        }
        // Each side is summed by itself, so that equal sums differ by exactly zero.
        let theirs = Self::of_blocks(theirs, self.shape());
        ours.extend_from_slice(&if theirs.overlaps() { theirs.summed()? } else { theirs }.blocks);
        Ok(Self::of_blocks(ours, self.shape()))
    }

    /// Whether the two differ in shape, or in an entry of the first `steps` steps.
    #[doc(hidden)]
    pub fn differs(&self, other: &Self, steps: usize) -> Result<bool> {
        if self.shape() != other.shape() {
            return Ok(true);
        }
        let (mut pair, mut differs) = ([self.clone(), other.clone()], false);
        let difference = self.minus(other)?;
        for step in difference.distinct(if difference.is_zero() { 0 } else { steps }) {
            pair.iter_mut().try_for_each(|own| own.seek(step))?;
            for block in pair.iter().flat_map(|own| own.blocks.iter()) {
                block.each_entry(block.numbers(step), |i, j, _| {
                    differs |= pair[0].entry(step, i, j) != pair[1].entry(step, i, j);
                });
            }
            if differs {
                break;
            }
        }
        Ok(differs)
    }

    fn overlaps(&self) -> bool {
        let meet = |a: Run, b: Run| a.to.max(b.to) < a.targets().end.min(b.targets().end);
        self.blocks.iter().enumerate().any(|(index, a)| {
            self.blocks[..index].iter().any(|b| meet(a.rows, b.rows) && meet(a.columns, b.columns))
        })
    }
}
