//! Where the entries of a series are not zero, and how large they get.

use super::Series;
use super::values::Layout;
use crate::Result;
use crate::linalg::{Matrix, require_room};

impl Series {
    /// The largest magnitude that each entry takes in the first `count` steps. Where blocks
    /// overlap, it is a bound on that.
    pub(crate) fn envelope(&self, count: usize) -> Result<Matrix> {
        require_room(self.rows as f64 * self.columns as f64)?;
        let mut largest = Matrix::zeros(self.rows, self.columns);
        for block in self.blocks.iter() {
            let numbers = block.values.envelope(count)?;
            block.each_entry(&numbers, |i, j, value| largest[(i, j)] += value.abs());
        }
        Ok(largest)
    }

    /// Calls `visit` with the row and the column of each entry that may differ from zero in the
    /// first `count` steps. What a function gives is not looked at, and may always differ.
    pub(crate) fn each_nonzero(&self, count: usize, mut visit: impl FnMut(usize, usize)) {
        for blocks in self.blocks.chunk_by(|a, b| std::sync::Arc::ptr_eq(&a.values, &b.values)) {
            let pattern = blocks[0].pattern(count);
            for block in blocks {
                block.each_entry(&pattern, |i, j, value| {
                    if value != 0.0 {
                        visit(i, j);
                    }
                });
            }
        }
    }

    pub(crate) fn has_nonzero(&self, count: usize) -> bool {
        let mut any = false;
        self.each_nonzero(count, |_, _| any = true);
        any
    }

    /// Whether each entry on the diagonal may differ from zero.
    pub(crate) fn nonzero_variances(&self, count: usize) -> Vec<bool> {
        let mut marks = vec![false; self.rows];
        for block in self.blocks.iter() {
            let pattern = block.pattern(count);
            block.diagonal().for_each(|i| marks[i] |= block.entry(&pattern, i, i) != 0.0);
        }
        marks
    }

    /// Joins the elements that this covariance may correlate.
    pub(crate) fn join_correlated(&self, count: usize, groups: &mut Groups) {
        for block in self.blocks.iter() {
            let pattern = block.pattern(count);
            let Layout::Square(terms) = block.values.layout else {
                block.each_entry(&pattern, |i, j, value| {
                    if value != 0.0 {
                        groups.join(i, j);
                    }
                });
                continue;
            };
            // A root's column correlates all that it reaches.
            for term in 0..terms {
                let ends = [block.rows, block.columns].map(|run| run.sources().zip(run.targets()));
                let reached =
                    ends.into_iter().flatten().filter(|e| pattern[e.0 * terms + term] != 0.0);
                groups.join_all(reached.map(|(_, target)| target));
            }
        }
    }
}

/// Elements, in groups that grow by joining.
pub(crate) struct Groups(Vec<usize>);

impl Groups {
    pub fn new(size: usize) -> Self {
        Self((0..size).collect())
    }

    /// The first element of this one's group.
    pub fn leader(&mut self, mut element: usize) -> usize {
        while self.0[element] != element {
            self.0[element] = self.0[self.0[element]];
            element = self.0[element];
        }
        element
    }

    pub fn join(&mut self, a: usize, b: usize) {
        let (a, b) = (self.leader(a), self.leader(b));
        self.0[a.max(b)] = a.min(b);
    }

    pub fn join_all(&mut self, mut elements: impl Iterator<Item = usize>) {
        if let Some(first) = elements.next() {
            elements.for_each(|other| self.join(first, other));
        }
    }

    /// The leader of each element.
    pub fn into_leaders(mut self) -> Vec<usize> {
        (0..self.0.len()).map(|element| self.leader(element)).collect()
    }
}
