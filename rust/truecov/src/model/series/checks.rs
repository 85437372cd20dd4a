//! Checks the numbers of a series: those that are held at once, and the others as they come.

use std::ops::Range;
use std::sync::Arc;

use super::block::Block;
use super::values::{Layout, Window};
use super::{Groups, Series};
use crate::linalg::{Matrix, require_room};
use crate::model::validation::{check_covariance, check_prior};
use crate::{Error, Place, Result};

/// What the matrices must be. The names are those of their rows.
#[derive(Clone)]
pub(crate) enum Requirement {
    Finite,
    Covariance(Arc<[String]>),
    /// A covariance that may have infinite variances.
    Prior(Arc<[String]>),
}

impl Series {
    /// Checks the shape, and that a varying series has `len` entries.
    pub(crate) fn require(
        &self,
        argument: &'static str,
        expected: (usize, usize),
        len: usize,
    ) -> Result<()> {
        match self.len {
            _ if self.shape() != expected => {
                Err(Error::Shape { place: argument.into(), expected, found: self.shape() })
            }
            Some(found) if found != len => Err(Error::Length { argument, expected: len, found }),
            _ => Ok(()),
        }
    }

    /// The same series, which fails with `argument`'s name when it comes to a bad step. The blocks
    /// of a covariance must each be one.
    pub(crate) fn checked(
        &self,
        argument: &'static str,
        requirement: &Requirement,
    ) -> Result<Self> {
        let mut checked = self.clone();
        for block in Arc::make_mut(&mut checked.blocks) {
            let check = Check { block: block.clone(), argument, requirement: requirement.clone() };
            let values = &block.values;
            if values.is_computed() {
                let matrix = (values.layout.clone(), values.shape);
                let view = values.viewed(matrix, move |window| match window {
                    Ok(window) => check.steps(window, window.steps.clone()),
                    Err(error) => Err(error.clone().about(argument)),
                });
                (block.window, block.values) = (view.at_hand(), Arc::new(view));
            } else {
                check.steps(&block.window, 0..values.len.unwrap_or(1))?;
            }
        }
        Ok(checked)
    }
}

struct Check {
    block: Block,
    argument: &'static str,
    requirement: Requirement,
}

impl Check {
    fn steps(&self, window: &Window, mut steps: Range<usize>) -> Result<()> {
        let values = &self.block.values;
        let place = |step| Place { argument: self.argument, step: values.len.map(|_| step) };
        steps
            .clone()
            .try_for_each(|step| self.finite(place(step), values.numbers(window, step)))?;
        let (Requirement::Covariance(names) | Requirement::Prior(names)) = &self.requirement else {
            return Ok(());
        };
        let groups = self.groups();
        let largest = groups.iter().map(Vec::len).max().unwrap_or(0);
        require_room(largest as f64 * largest as f64)?;
        let mut scratch = Matrix::zeros(largest, largest);
        steps.try_for_each(|step| {
            let numbers = values.numbers(window, step);
            groups.iter().try_for_each(|group| {
                let name = |i: usize| &*names[group[i]];
                let entry = |i: usize, j: usize| self.block.entry(numbers, group[i], group[j]);
                match self.requirement {
                    Requirement::Prior(_) => check_prior((group.len(), name), entry, &mut scratch),
                    _ => check_covariance(place(step), (group.len(), name), entry, &mut scratch),
                }
            })
        })
    }

    /// The rows of the series that must be checked together.
    fn groups(&self) -> Vec<Vec<usize>> {
        let (block, rows) = (&self.block, self.block.rows.targets());
        match block.values.layout {
            Layout::Square(_) => Vec::new(),
            Layout::Dense => vec![rows.collect()],
            Layout::Diagonal | Layout::Sparse(_) => {
                let mut groups = Groups::new(rows.end.max(block.columns.targets().end));
                block.each_entry(&vec![1.0; block.values.width], |i, j, _| groups.join(i, j));
                let leaders = groups.into_leaders();
                let mut rows: Vec<usize> = rows.collect();
                rows.sort_by_key(|&row| leaders[row]);
                rows.chunk_by(|&a, &b| leaders[a] == leaders[b]).map(<[usize]>::to_vec).collect()
            }
        }
    }

    fn finite(&self, place: Place, numbers: &[f64]) -> Result<()> {
        let is_square = matches!(self.block.values.layout, Layout::Square(_));
        // Without an early exit the loop becomes vector code.
        if !is_square && numbers.iter().fold(true, |all, x| all & (x.abs() <= f64::MAX)) {
            return Ok(());
        }
        let (is_prior, mut first) = (matches!(self.requirement, Requirement::Prior(_)), None);
        let mut look = |row, column, value: f64| {
            if !(value.is_finite() || is_prior && row == column && value == f64::INFINITY) {
                first.get_or_insert(Error::NotFinite { place, row, column, value });
            }
        };
        if is_square {
            self.block.diagonal().for_each(|i| look(i, i, self.block.entry(numbers, i, i)));
        } else {
            self.block.each_entry(numbers, look);
        }
        first.map_or(Ok(()), Err)
    }
}
