//! Linear maps between the rows of a tile, packed once and applied to every tile.
//!
//! A few output rows share each load of an input row. Inputs that none of them uses are left out,
//! so the zeros of a model cost nothing.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::tile::{LANES, Row, Tile};
use crate::Result;
use crate::linalg::{InstructionSet, View, try_reserve};

const GROUP: usize = 4;

/// What a map's terms are added to.
#[derive(Clone, Copy)]
pub(super) enum Start<'a> {
    Zero,
    Constant(&'a [f64]),
    /// The rows from this one on.
    Rows(usize),
}

/// A matrix times the rows from `input` on.
#[derive(Clone, Copy)]
pub(super) struct Term<'a> {
    sign: f64,
    matrix: View<'a>,
    input: usize,
}

pub(super) fn plus<'a>(matrix: impl Into<View<'a>>, input: usize) -> Term<'a> {
    Term { sign: 1.0, matrix: matrix.into(), input }
}

pub(super) fn minus<'a>(matrix: impl Into<View<'a>>, input: usize) -> Term<'a> {
    Term { sign: -1.0, ..plus(matrix, input) }
}

struct Group {
    output: Range<usize>,
    base: Option<usize>,
    inputs: Range<usize>,
    /// Where the offsets start in `factors`. The factors of each input follow them.
    factors: usize,
}

pub(super) struct Operators {
    groups: Vec<Group>,
    inputs: Vec<usize>,
    factors: Vec<f64>,
}

impl Operators {
    /// Room for maps with this many output rows and factors, `repeats` times over.
    pub fn with_room(rows: usize, factors: usize, repeats: usize) -> Result<Self> {
        Ok(Self {
            groups: try_reserve(&[repeats, rows])?,
            inputs: try_reserve(&[repeats, factors])?,
            factors: try_reserve(&[repeats, factors])?,
        })
    }

    pub fn clear(&mut self) {
        self.groups.clear();
        self.inputs.clear();
        self.factors.clear();
    }

    /// The position of the next map.
    pub fn position(&self) -> usize {
        self.groups.len()
    }

    /// Appends `output = start + terms`. No input of a term may be among the outputs.
    pub fn push(&mut self, output: &Range<usize>, start: Start, terms: &[Term]) {
        for first in (0..output.len()).step_by(GROUP) {
            let rows = first..(first + GROUP).min(output.len());
            let (mut nonzeros, mut used) = (0, 0);
            for column in terms.iter().flat_map(|term| term.matrix.column_iter()) {
                let count = rows.clone().filter(|&i| column[i] != 0.0).count();
                (nonzeros, used) = (nonzeros + count, used + usize::from(count > 0));
            }
            // Rows that share few inputs would mostly multiply by zero.
            if 2 * nonzeros > used * rows.len() {
                self.push_group(output.start, start, terms, rows);
            } else {
                rows.for_each(|row| self.push_group(output.start, start, terms, row..row + 1));
            }
        }
    }

    fn push_group(&mut self, output: usize, start: Start, terms: &[Term], rows: Range<usize>) {
        let (first_input, factors) = (self.inputs.len(), self.factors.len());
        self.factors
            .extend(rows.clone().map(|i| if let Start::Constant(c) = start { c[i] } else { 0.0 }));
        for term in terms {
            for (j, column) in term.matrix.column_iter().enumerate() {
                if rows.clone().any(|i| column[i] != 0.0) {
                    self.inputs.push(term.input + j);
                    self.factors.extend(rows.clone().map(|i| term.sign * column[i]));
                }
            }
        }
        self.groups.push(Group {
            output: output + rows.start..output + rows.end,
            base: if let Start::Rows(base) = start { Some(base + rows.start) } else { None },
            inputs: first_input..self.inputs.len(),
            factors,
        });
    }

    /// Applies the maps between two positions, in order.
    pub fn apply(&self, set: InstructionSet, positions: Range<usize>, tile: &mut Tile) {
        set.run(Apply { operators: self, positions, tile });
    }
}

struct Apply<'a> {
    operators: &'a Operators,
    positions: Range<usize>,
    tile: &'a mut Tile,
}

impl WithSimd for Apply<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let roomy = S::REGISTER_COUNT >= 32;
        for group in &self.operators.groups[self.positions.clone()] {
            match (group.output.len(), roomy) {
                (1, _) => self.group::<S, 1, 8>(simd, group),
                (2, _) => self.group::<S, 2, 4>(simd, group),
                (3, true) => self.group::<S, 3, 4>(simd, group),
                (3, false) => self.group::<S, 3, 2>(simd, group),
                (_, true) => self.group::<S, GROUP, 4>(simd, group),
                (_, false) => self.group::<S, GROUP, 2>(simd, group),
            }
        }
    }
}

impl Apply<'_> {
    #[inline(always)]
    fn group<S: Simd, const ROWS: usize, const VECTORS: usize>(&mut self, simd: S, group: &Group) {
        let inputs = &self.operators.inputs[group.inputs.clone()];
        let (factors, _) = self.operators.factors[group.factors..].as_chunks::<ROWS>();
        let tile = &mut *self.tile;
        let (offsets, factors) = (factors[0], &factors[1..]);
        for first in (0..LANES / S::F64_LANES).step_by(VECTORS) {
            let mut sums = [[simd.splat_f64s(0.0); VECTORS]; ROWS];
            for (i, sum) in sums.iter_mut().enumerate() {
                *sum = match group.base {
                    Some(base) => panel::<S, VECTORS>(&tile[base + i], first),
                    None => [simd.splat_f64s(offsets[i]); VECTORS],
                };
            }
            for (&input, factors) in inputs.iter().zip(factors) {
                let vectors = panel::<S, VECTORS>(&tile[input], first);
                for (sum, &factor) in sums.iter_mut().zip(factors) {
                    let factor = simd.splat_f64s(factor);
                    for (sum, &vector) in sum.iter_mut().zip(&vectors) {
                        *sum = simd.mul_add_e_f64s(vector, factor, *sum);
                    }
                }
            }
            for (i, sum) in sums.iter().enumerate() {
                let output = tile[group.output.start + i].vectors_mut::<S>();
                output[first..first + VECTORS].copy_from_slice(sum);
            }
        }
    }
}

#[inline(always)]
fn panel<S: Simd, const VECTORS: usize>(row: &Row, first: usize) -> [S::f64s; VECTORS] {
    *row.vectors::<S>()[first..].first_chunk().expect("panels divide the lanes")
}
