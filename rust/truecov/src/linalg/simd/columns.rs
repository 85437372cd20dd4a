//! Kernels that pass over the columns of one block.

use pulp::Simd;

use super::{InstructionSet, Panel, RowKernel};
use crate::linalg::{View, ViewMut};

struct Deflation<'a, Terms> {
    rows: ViewMut<'a>,
    terms: Terms,
    factor: f64,
    coefficients: &'a mut [f64],
}

impl<Terms: Iterator<Item = (usize, f64, f64)> + Clone> RowKernel for Deflation<'_, Terms> {
    #[inline(always)]
    fn rows(&self) -> usize {
        self.rows.nrows()
    }

    #[inline(always)]
    fn on_panel<S: Simd, const V: usize, const M: bool>(&mut self, panel: Panel<S, V, M>) {
        let (start, stride) = (self.rows.as_mut_ptr(), self.rows.strides().1);
        let (count, mut terms) = (self.rows.ncols(), self.terms.clone());
        // Sums in turn, so that none waits for its last multiply-add.
        let mut sums = [panel.zeros(); 4];
        // SAFETY: each column is checked, and `deflate` checked the coefficients against the rows.
        unsafe {
            'terms: loop {
                for sum in &mut sums {
                    let Some((j, dual, _)) = terms.next() else { break 'terms };
                    assert!(j < count);
                    *sum = panel.add_scaled(*sum, panel.load(start.add(j * stride)), dual);
                }
            }
            let [a, b, c, d] = sums;
            let sum =
                panel.add_scaled(panel.add_scaled(a, b, 1.0), panel.add_scaled(c, d, 1.0), 1.0);
            let coefficients = panel.add_scaled(panel.zeros(), sum, self.factor);
            panel.store(self.coefficients.as_mut_ptr(), coefficients);
            let negated = panel.add_scaled(panel.zeros(), sum, -self.factor);
            for (j, _, pivot) in self.terms.clone() {
                assert!(j < count);
                let column = start.add(j * stride);
                panel.store(column, panel.add_scaled(panel.load(column), negated, pivot));
            }
        }
    }
}

/// `coefficients = factor * rows * dual`, then `rows -= coefficients * pivot'`: one Householder reflection,
/// or one step of Gram-Schmidt. Each of `terms` is a column, with its entry of `dual` and `pivot`.
#[inline]
pub fn deflate<'a>(
    set: InstructionSet,
    rows: ViewMut<'a>,
    terms: impl Iterator<Item = (usize, f64, f64)> + Clone,
    factor: f64,
    coefficients: &'a mut [f64],
) {
    assert!(rows.nrows() == coefficients.len());
    set.over_panels(&mut Deflation { rows, terms, factor, coefficients });
}

struct Scaling<'a, Factor> {
    target: ViewMut<'a>,
    source: View<'a>,
    factor: Factor,
}

impl<Factor: Fn(usize) -> f64> RowKernel for Scaling<'_, Factor> {
    #[inline(always)]
    fn rows(&self) -> usize {
        self.target.nrows()
    }

    #[inline(always)]
    fn on_panel<S: Simd, const V: usize, const M: bool>(&mut self, panel: Panel<S, V, M>) {
        let (source, source_stride) = (self.source.as_ptr(), self.source.strides().1);
        let (target, target_stride) = (self.target.as_mut_ptr(), self.target.strides().1);
        for j in 0..self.source.ncols() {
            // SAFETY: `scale` checked that the shapes are the same.
            unsafe {
                let column = panel.load(source.add(j * source_stride));
                let scaled = panel.add_scaled(panel.zeros(), column, (self.factor)(j));
                panel.store(target.add(j * target_stride), scaled);
            }
        }
    }
}

/// Column `j` of `target` becomes that of `source` times `factor(j)`.
#[inline]
pub fn scale<'a>(
    set: InstructionSet,
    target: ViewMut<'a>,
    source: View<'a>,
    factor: impl Fn(usize) -> f64,
) {
    assert!(target.shape() == source.shape());
    set.over_panels(&mut Scaling { target, source, factor });
}

struct Squares<'a, Weight> {
    sums: &'a mut [f64],
    rows: View<'a>,
    weight: Weight,
}

impl<Weight: Fn(usize) -> f64> RowKernel for Squares<'_, Weight> {
    #[inline(always)]
    fn rows(&self) -> usize {
        self.rows.nrows()
    }

    #[inline(always)]
    fn on_panel<S: Simd, const V: usize, const M: bool>(&mut self, panel: Panel<S, V, M>) {
        let (start, stride, simd) = (self.rows.as_ptr(), self.rows.strides().1, panel.simd);
        let (mut sum, mut other) = (panel.zeros(), panel.zeros());
        // SAFETY: `weighted_squares` checked the sums against the rows.
        unsafe {
            for j in 0..self.rows.ncols() {
                let weight = (self.weight)(j);
                if weight > 0.0 {
                    let (column, weight) =
                        (panel.load(start.add(j * stride)), simd.splat_f64s(weight));
                    for (sum, entry) in sum.iter_mut().zip(column) {
                        *sum = simd.mul_add_e_f64s(simd.mul_f64s(weight, entry), entry, *sum);
                    }
                    (sum, other) = (other, sum);
                }
            }
            panel.store(self.sums.as_mut_ptr(), panel.add_scaled(sum, other, 1.0));
        }
    }
}

/// For each row, the sum of `weight(j)` times the square of its entry `j`.
#[inline]
pub fn weighted_squares<'a>(
    set: InstructionSet,
    sums: &'a mut [f64],
    rows: View<'a>,
    weight: impl Fn(usize) -> f64,
) {
    assert!(sums.len() == rows.nrows());
    set.over_panels(&mut Squares { sums, rows, weight });
}
