//! Linear maps between the rows of a tile, packed once and applied to every tile.
//!
//! A few output rows share each load of an input row. Inputs that none of them uses are left out,
//! so the zeros of a model cost nothing.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::tile::{LANES, Row, Tile};
use crate::Result;
use crate::linalg::{InstructionSet, Matrix, View, try_reserve};

/// The most rows in a group.
const GROUP: usize = 6;

/// A map with more inputs than this is cut, so that they stay in the cache.
pub(super) const WIDEST: usize = 64;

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
    /// The first row of the map's output and of its base, and this group's rows from there.
    output: usize,
    base: Option<usize>,
    offsets: [u32; GROUP],
    /// Where the inputs start.
    inputs: usize,
    /// Where the offsets start in `factors`. The factors of each input follow them.
    factors: usize,
    input_count: u32,
    rows: u8,
    /// Whether it goes through the lanes together with the group after it, whose inputs are alike.
    has_sequel: bool,
}

pub(super) struct Operators {
    groups: Vec<Group>,
    inputs: Vec<usize>,
    factors: Vec<f64>,
    /// Scratch for the length and the position of each row of a map.
    order: Vec<(u32, u32)>,
}

impl Operators {
    /// Room for maps with this many output rows and factors, `repeats` times over.
    pub fn with_room(rows: usize, factors: usize, repeats: usize) -> Result<Self> {
        Ok(Self {
            groups: try_reserve(&[repeats, rows])?,
            inputs: try_reserve(&[repeats, factors])?,
            factors: try_reserve(&[repeats, factors])?,
            order: try_reserve(&[rows])?,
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
        self.sort_rows(output.len(), terms);
        let (mut first, mut groups) = (0, output.len().div_ceil(GROUP));
        while first < output.len() {
            let rows = first..first + (output.len() - first).div_ceil(groups);
            (first, groups) = (rows.end, groups - 1);
            let before = (self.inputs.len(), self.factors.len());
            self.push_group(output.start, start, terms, rows.clone());
            let factors = &self.factors[before.1 + rows.len()..];
            // Rows that share few inputs would mostly multiply by zero.
            if 2 * factors.iter().filter(|&&factor| factor != 0.0).count() < factors.len() {
                self.groups.pop();
                self.inputs.truncate(before.0);
                self.factors.truncate(before.1);
                rows.for_each(|row| self.push_group(output.start, start, terms, row..row + 1));
            }
        }
        if let Some(last) = self.groups.last_mut() {
            last.has_sequel = false;
        }
    }

    /// Appends `row = factor * row`, plus a multiple of another row if one is given.
    pub fn push_in_place(&mut self, row: usize, factor: f64, other: Option<(usize, f64)>) {
        let (inputs, factors) = (self.inputs.len(), self.factors.len());
        self.factors.push(0.0);
        for (input, factor) in [(row, factor)].into_iter().chain(other) {
            self.inputs.push(input);
            self.factors.push(factor);
        }
        let input_count = (self.inputs.len() - inputs) as u32;
        let (base, offsets, rows, has_sequel) = (None, [0; GROUP], 1, false);
        self.groups.push(Group {
            output: row,
            base,
            offsets,
            inputs,
            factors,
            input_count,
            rows,
            has_sequel,
        });
    }

    /// Appends `output += matrix * (the rows from input on)`, for a matrix that may be very wide.
    pub fn push_wide(&mut self, output: &Range<usize>, matrix: &Matrix, input: usize) {
        for first in (0..matrix.ncols()).step_by(WIDEST) {
            let part = matrix.columns(first, WIDEST.min(matrix.ncols() - first));
            if part.iter().any(|&entry| entry != 0.0) {
                self.push(output, Start::Rows(output.start), &[plus(part, input + first)]);
            }
        }
    }

    /// Puts rows of a like length together, so that a permuted triangle groups as a triangle.
    fn sort_rows(&mut self, rows: usize, terms: &[Term]) {
        self.order.clear();
        self.order.extend((0..rows as u32).map(|row| (0, row)));
        for column in terms.iter().flat_map(|term| term.matrix.column_iter()) {
            let entries = self.order.iter_mut().zip(column.as_slice());
            entries.for_each(|((length, _), &entry)| *length += u32::from(entry != 0.0));
        }
        self.order.sort_unstable();
    }

    fn push_group(&mut self, output: usize, start: Start, terms: &[Term], rows: Range<usize>) {
        let (inputs, factors, mut offsets) = (self.inputs.len(), self.factors.len(), [0; GROUP]);
        offsets.iter_mut().zip(&self.order[rows.clone()]).for_each(|(to, row)| *to = row.1);
        let own = || offsets[..rows.len()].iter().map(|&row| row as usize);
        self.factors.extend(own().map(|i| if let Start::Constant(c) = start { c[i] } else { 0.0 }));
        for term in terms {
            for (j, column) in term.matrix.column_iter().enumerate() {
                let column = column.as_slice();
                if own().any(|i| column[i] != 0.0) {
                    self.inputs.push(term.input + j);
                    self.factors.extend(own().map(|i| term.sign * column[i]));
                }
            }
        }
        self.groups.push(Group {
            output,
            base: if let Start::Rows(base) = start { Some(base) } else { None },
            offsets,
            inputs,
            factors,
            input_count: (self.inputs.len() - inputs) as u32,
            rows: rows.len() as u8,
            has_sequel: rows.len() > 1,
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
        let (groups, all) = (&self.operators.groups[self.positions.clone()], LANES / S::F64_LANES);
        for together in groups.chunk_by(|group, next| group.has_sequel && next.rows > 1) {
            // A few lanes of the inputs stay in the nearest cache while the groups pass.
            let stretch = if together.len() == 1 { all } else { S::REGISTER_COUNT / 8 };
            for first in (0..all).step_by(stretch) {
                for group in together {
                    self.any_group(simd, group, first..first + stretch);
                }
            }
        }
    }
}

impl Apply<'_> {
    #[inline(always)]
    fn any_group<S: Simd>(&mut self, simd: S, group: &Group, vectors: Range<usize>) {
        match (group.rows, S::REGISTER_COUNT >= 32) {
            (1, _) => self.group::<S, 1, 8>(simd, group, vectors),
            (2, _) if vectors.len() >= 4 => self.group::<S, 2, 4>(simd, group, vectors),
            (2, _) => self.group::<S, 2, 2>(simd, group, vectors),
            (3, true) => self.group::<S, 3, 4>(simd, group, vectors),
            (3, false) => self.group::<S, 3, 2>(simd, group, vectors),
            (4, true) => self.group::<S, 4, 4>(simd, group, vectors),
            (4, false) => self.group::<S, 4, 2>(simd, group, vectors),
            (5, true) => self.group::<S, 5, 4>(simd, group, vectors),
            (5, false) => self.group::<S, 5, 2>(simd, group, vectors),
            (_, true) => self.group::<S, GROUP, 4>(simd, group, vectors),
            (_, false) => self.group::<S, GROUP, 2>(simd, group, vectors),
        }
    }

    #[inline(always)]
    fn group<S: Simd, const ROWS: usize, const VECTORS: usize>(
        &mut self,
        simd: S,
        group: &Group,
        vectors: Range<usize>,
    ) {
        let inputs = &self.operators.inputs[group.inputs..][..group.input_count as usize];
        let (factors, _) = self.operators.factors[group.factors..].as_chunks::<ROWS>();
        let tile = &mut *self.tile;
        let (offsets, factors) = (factors[0], &factors[1..]);
        for first in vectors.step_by(VECTORS) {
            let mut sums = [[simd.splat_f64s(0.0); VECTORS]; ROWS];
            for (i, sum) in sums.iter_mut().enumerate() {
                *sum = match group.base {
                    Some(base) => {
                        panel::<S, VECTORS>(&tile[base + group.offsets[i] as usize], first)
                    }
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
                let output = tile[group.output + group.offsets[i] as usize].vectors_mut::<S>();
                output[first..first + VECTORS].copy_from_slice(sum);
            }
        }
    }
}

#[inline(always)]
fn panel<S: Simd, const VECTORS: usize>(row: &Row, first: usize) -> [S::f64s; VECTORS] {
    *row.vectors::<S>()[first..].first_chunk().expect("panels divide the lanes")
}
