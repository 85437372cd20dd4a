//! Keeps the undetermined directions from drifting by rounding.
//!
//! The dynamics map what no sensor sees onto itself. If that decays faster than the modes that are
//! seen, its rounding would grow against it, until a sensor seemed to see it.

use super::flush;

/// Scratch for vectors of one length.
#[derive(Clone)]
pub(crate) struct SpanKeeper {
    left: Vec<f64>,
    terms: Vec<f64>,
}

impl SpanKeeper {
    pub fn new(size: usize) -> Self {
        Self { left: vec![0.0; size], terms: vec![0.0; size] }
    }

    /// Puts `mapped` back into the span of the `directions`, if only the rounding of its `terms`
    /// has taken it out. Each direction comes with an element at which the later ones are zero.
    pub fn keep<'a>(
        &mut self,
        mapped: &mut [f64],
        terms: &[f64],
        directions: impl Iterator<Item = (&'a [f64], usize)>,
    ) {
        self.left.copy_from_slice(mapped);
        self.terms.copy_from_slice(terms);
        for (direction, pivot) in directions {
            let factor = flush(self.left[pivot], self.terms[pivot]) / direction[pivot];
            let size = self.terms[pivot] / direction[pivot].abs();
            if factor != 0.0 {
                for ((left, terms), entry) in
                    self.left.iter_mut().zip(&mut self.terms).zip(direction)
                {
                    *left -= factor * entry;
                    *terms += size * entry.abs();
                }
            }
        }
        if self.left.iter().zip(&self.terms).all(|(&left, &terms)| flush(left, terms) == 0.0) {
            // A zero says that a state is determined, and must stay one.
            let pairs = mapped.iter_mut().zip(&self.left).filter(|(entry, _)| **entry != 0.0);
            pairs.for_each(|(entry, left)| *entry -= left);
        }
    }
}
