//! The QR factorization that gathers the information on `delta`, and reveals its rank.

use super::{SETTLED, Start};
use crate::linalg::{Tracked, add_multiple};

impl Start {
    /// Takes in the whitened innovations. Returns how many columns, from the first on, are
    /// determined. Each of those is left with one row of `R` to itself.
    pub(super) fn gather_information(&mut self, innovations: usize) -> usize {
        let (count, first, sensed) = (self.len(), self.information().start, self.sensed());
        let height = count + innovations;
        for row in count..height {
            let whitening = self.rotation.view((row, count), (1, self.sensors));
            self.rows.combine(
                first + row,
                sensed.start,
                whitening.iter().copied().map(Tracked::exact),
            );
        }
        let mut determined = self.set_aside_unmeasured();
        while let Some((j, rounding)) = self.best_determined(determined, height) {
            self.swap_columns(determined, j);
            self.reflect(determined, height);
            let pivot = (first + determined, determined);
            self.rows.eliminate_values(pivot, determined + 1..count, &mut self.ratios);
            let column = &mut self.columns[determined];
            column.sigma = self.rows[pivot].value().recip();
            column.doubt = rounding * column.sigma.abs();
            determined += 1;
        }
        for j in determined..count {
            self.reflect(j, height);
            (self.columns[j].sigma, self.columns[j].doubt) = (0.0, 0.0);
        }
        for row in first + count..first + height {
            self.dropped().for_each(|sum| self.rows.add_shifts(sum, row));
        }
        self.rows.clear(first + count..first + height);
        determined
    }

    /// Puts first the determined columns that the innovations leave as they are, and counts them.
    fn set_aside_unmeasured(&mut self) -> usize {
        let mut count = 0;
        for j in 0..self.len() {
            if !self.columns[j].is_undetermined()
                && self.sensed().all(|row| self.rows[(row, j)].is_zero())
            {
                self.swap_columns(count, j);
                self.swap_information(count, j);
                count += 1;
            }
        }
        count
    }

    /// Whether each staying column is either determined to many digits, or has not been measured.
    pub fn is_settled(&self) -> bool {
        self.columns[..self.staying].iter().enumerate().all(|(j, column)| {
            match column.is_undetermined() {
                true => self.strength(j, 0..self.len()) == (0.0, 0.0),
                false => column.doubt <= SETTLED,
            }
        })
    }

    /// The largest information and the largest rounding in a column, over these rows of `R` and
    /// those that were dropped.
    pub(super) fn strength(&self, j: usize, rows: std::ops::Range<usize>) -> (f64, f64) {
        let rows = rows.map(|row| self.information().start + row).chain(self.dropped());
        rows.map(|row| self.rows[(row, j)]).fold((0.0, 0.0), |(signal, rounding), entry| {
            (entry.value().abs().max(signal), entry.rounding().max(rounding))
        })
    }

    /// Of the columns from `first` on, the one that the rows left say most about, and its rounding.
    ///
    /// Those without a prior go first. They then never take on a share of another's prior, which
    /// would pass for a faint measurement.
    fn best_determined(&self, first: usize, height: usize) -> Option<(usize, f64)> {
        let candidates = (first..self.len()).filter_map(|j| {
            let ((signal, rounding), column) = (self.strength(j, first..height), &self.columns[j]);
            let is_seen = column.has_prior() || signal > self.margin * rounding;
            let rank = (!column.has_prior(), signal / column.magnitude);
            (is_seen && signal.is_normal()).then_some((j, rounding, rank))
        });
        let best = candidates.reduce(|best, next| if next.2 > best.2 { next } else { best });
        best.map(|(j, rounding, _)| (j, rounding))
    }

    /// Gathers the column `pivot` into its row of `R`, by a Householder reflection of the rows from
    /// there down. The reflection has no shifts, so that those of the rows still show their rounding.
    fn reflect(&mut self, pivot: usize, height: usize) {
        let first = self.information().start;
        let magnitude = |row: usize| self.rows[(first + row, pivot)].value().abs();
        // The heaviest row goes first, so that light rows keep their digits.
        let heaviest =
            (pivot..height).reduce(|a, b| if magnitude(b) > magnitude(a) { b } else { a });
        let heaviest = heaviest.expect("there is a row for each column");
        if !magnitude(heaviest).is_normal() {
            return;
        }
        let unit = Tracked::exact(magnitude(heaviest).recip());
        self.swap_information(pivot, heaviest);
        let (vector, rows) = (&mut self.reflection[pivot..height], first + pivot..first + height);
        for (entry, row) in vector.iter_mut().zip(rows.clone()) {
            *entry = self.rows[(row, pivot)].without_shifts() * unit;
        }
        if vector[1..].iter().all(|entry| entry.is_zero()) {
            return;
        }
        let used = vector.iter().filter(|entry| !entry.is_zero());
        let length = used.fold(Tracked::default(), |sum, &entry| sum + entry * entry).sqrt();
        let length = if vector[0].value() < 0.0 { -length } else { length };
        vector[0] = vector[0] + length;
        let weight = -(length * vector[0]).recip();

        self.ratios.fill(Tracked::default());
        for (&entry, row) in vector.iter().zip(rows.clone()) {
            add_multiple(&mut self.ratios, self.rows.row(row), entry);
        }
        for (&entry, row) in vector.iter().zip(rows.clone()).filter(|pair| !pair.0.is_zero()) {
            add_multiple(self.rows.row_mut(row), &self.ratios, weight * entry);
        }
        // An equal column keeps the same residue, which must not pass for information.
        rows.skip(1)
            .for_each(|row| self.rows[(row, pivot)] = self.rows[(row, pivot)].into_rounding());

        for mut column in self.rotation.column_iter_mut().take(self.rows.width + self.sensors) {
            let column = &mut column.as_mut_slice()[pivot..height];
            let overlap: f64 = column.iter().zip(&*vector).map(|(x, v)| x * v.value()).sum();
            let factor = overlap * weight.value();
            column.iter_mut().zip(&*vector).for_each(|(x, v)| *x += factor * v.value());
        }
    }
}
