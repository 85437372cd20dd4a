//! The start from no prior, or from a vast one.
//!
//! The state is split as `x = a + A delta + (an ordinary deviation)`, where `delta` is what the
//! prior leaves open. The ordinary filter runs as if `delta` were zero, and gives `a`. Its
//! innovations then depend on `delta` through `E = H A`, and so are measurements of it:
//!
//! ```text
//!     [ R      z            ]     QR     [ R'   z' ]          A' = A - K E
//!     [ W E    W innovation ]     ->     [ 0    .  ]
//! ```
//!
//! with `W` the whitening of the innovations and `K` the gain. This is Bierman's treatment of
//! biases ("Factorization Methods for Discrete Sequential Estimation", chapter VII), and de Jong's
//! "The Diffuse Kalman Filter".
//!
//! - The elements of `delta` are recombined at each step, so that `R` is diagonal. Each *column* is
//!   then an independent error, and `zeta = R delta - z` has unit variances.
//! - A column whose information is only rounding is undetermined. That is decided anew for each
//!   step's report, and its information stays in `R`.
//! - A column is *folded* into the ordinary filter once it is no longer vast. That is exact.
//! - A state that *restarts* without a prior opens a new column. An undetermined column that moves
//!   no state any more is given up, so their number stays bounded.
//!
//! The first steps of a real problem are always ill-conditioned, so `A` and `R` are [`Tracked`].

mod backward;
mod information;
mod loadings;
mod step;
mod undetermined;

pub(super) use backward::{SmoothedStart, StartSmoother};
pub(crate) use loadings::{Factors, Loadings, Standing};
pub(super) use step::{Sensitivities, Split};
pub(crate) use step::{StartLink, StartStep};

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use crate::Model;
use crate::linalg::{Matrix, Rows, Tracked, TrackedMatrix, View, add_multiple, invert_unit_lower};

/// A prior sigma of more natural scales than this goes into `delta`.
const VAST: f64 = 1e5;
/// A column is folded once it adds at most so many natural scales, or half its ordinary sigma, to
/// any state. The ordinary filter then keeps twelve digits ...
const MODERATE: f64 = 1e4;
/// ... if the column's rounding is below this share of it.
const SETTLED: f64 = 1e-10;
/// The sigma, in natural scales, that the ordinary filter keeps of such a prior. It changes no
/// result, but gives an exact sensor's innovation a variance to be whitened by.
const KEPT: f64 = 1e-3;
/// The same where such a sensor is expected. Beside a smaller one, the rounding of the other states
/// would pass for a variance, and a sensor that repeats what is known for news.
const KEPT_FOR_EXACT: f64 = 1.0;
/// What is less than so many times its rounding counts as zero. This leaves room for matrices that
/// took many operations to compute.
pub(crate) const MARGIN: f64 = 1e3;

/// How many rows stand for the rounding in all that the QR factorizations have dropped.
const DROPPED: usize = 2;

/// One element of `delta`. All fields are doubles, so that a filter can be saved as such.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Column {
    /// `delta = sigma * zeta`, with either sign. It is zero while the column is undetermined.
    pub sigma: f64,
    /// One if it has a prior, and else zero.
    prior: f64,
    /// The share of its information that rounding may have changed.
    doubt: f64,
    /// The most natural scales by which one unit of it moves a state.
    magnitude: f64,
}

impl Column {
    pub fn is_undetermined(&self) -> bool {
        self.sigma == 0.0
    }

    fn has_prior(&self) -> bool {
        self.prior != 0.0
    }
}

/// `A` and `R`, on their way forward. No method but `make_room` allocates.
#[derive(Clone)]
pub(crate) struct Start {
    scales: Vec<f64>,
    pub margin: f64,
    kept: f64,
    sensors: usize,
    /// The most columns that a step can open.
    restarts: usize,
    /// With room for all columns.
    columns: Vec<Column>,
    /// All that follows a recombination of the columns, one block below the other.
    rows: TrackedMatrix,
    /// How many of the columns, from the first on, the last update did not give up for folding.
    staying: usize,
    /// `z' = rotation * [z; innovation]`, in its first rows.
    rotation: Matrix,
    last: undetermined::LastDirections,
    next_sensitivity: TrackedMatrix,
    ratios: Vec<Tracked>,
    reflection: Vec<Tracked>,
    whitening: Matrix,
}

impl Start {
    /// The most columns that a model's start can have.
    pub fn capacity(model: &Model, scales: &[f64]) -> usize {
        match model.restarts.len() {
            0 => (0..scales.len()).filter(|&i| is_vast(model.p0.row(0, i)[i], scales[i])).count(),
            restarts => scales.len() + restarts,
        }
    }

    pub fn new(
        model: &Model,
        scales: &[f64],
        capacity: usize,
        margin: f64,
        has_exact_sensor: bool,
    ) -> Self {
        let (n, sensors, _) = model.sizes();
        let mut rows = TrackedMatrix::zeros(n + 2 * (sensors + capacity) + DROPPED, capacity);
        rows.width = 0;
        Self {
            scales: scales.to_vec(),
            margin,
            kept: if has_exact_sensor { KEPT_FOR_EXACT } else { KEPT },
            sensors,
            restarts: model.restarts.len(),
            columns: vec![Column::default(); capacity],
            rows,
            staying: 0,
            rotation: Matrix::zeros(capacity + sensors, capacity + sensors),
            last: undetermined::LastDirections::new(n, capacity),
            next_sensitivity: TrackedMatrix::zeros(n, capacity),
            ratios: vec![Tracked::default(); capacity],
            reflection: vec![Tracked::default(); capacity + sensors],
            whitening: Matrix::zeros(sensors, sensors),
        }
    }

    /// Between two updates, makes room for more sensors.
    pub fn make_room(&mut self, sensors: usize) {
        let (more, size) = (sensors - self.sensors, self.columns.len() + sensors);
        self.rows.insert_rows(self.information().end, more);
        self.rows.insert_rows(self.sensed().end, more);
        self.sensors = sensors;
        self.reflection.resize(size, Tracked::default());
        (self.rotation, self.whitening) =
            (Matrix::zeros(size, size), Matrix::zeros(sensors, sensors));
    }

    /// The rows of `A`.
    fn sensitivity(&self) -> Range<usize> {
        0..self.scales.len()
    }

    /// The rows of `E`.
    fn sensed(&self) -> Range<usize> {
        self.scales.len()..self.scales.len() + self.sensors
    }

    /// The rows that give `delta` before the update from `delta` after it.
    fn recombination(&self) -> Range<usize> {
        self.sensed().end..self.sensed().end + self.columns.len()
    }

    /// The rows that stand for the rounding of what the factorizations have dropped.
    fn dropped(&self) -> Range<usize> {
        self.recombination().end..self.recombination().end + DROPPED
    }

    /// The rows of `R`, with room for `W E` below.
    fn information(&self) -> Range<usize> {
        self.dropped().end..self.rows.height()
    }

    pub fn len(&self) -> usize {
        self.rows.width
    }

    pub fn staying(&self) -> usize {
        self.staying
    }

    pub fn columns(&self) -> &[Column] {
        &self.columns[..self.len()]
    }

    /// Makes a column of an independent error along `direction`, if its `variance` is vast beside
    /// its natural `scale`. Leaves in `variance` what the ordinary filter keeps.
    pub fn take_over(&mut self, direction: &[f64], variance: &mut f64, scale: f64) -> bool {
        let j = self.len();
        if !is_vast(*variance, scale) || j == self.columns.len() {
            return false;
        }
        let (kept, row) = ((self.kept * scale).powi(2), self.information().start + j);
        let sigma = (std::mem::replace(variance, kept) - kept).sqrt();
        (self.rows.width, self.staying) = (j + 1, j + 1);
        direction.iter().enumerate().for_each(|(i, &x)| self.rows[(i, j)] = Tracked::exact(x));
        self.rows[(row, j)] = Tracked::exact(sigma.recip());
        self.columns[j] = match sigma.is_finite() {
            true => Column { sigma, prior: 1.0, ..Column::default() },
            false => Column::default(),
        };
        true
    }

    /// Gives a state that restarts a column. Returns the variance that the ordinary filter keeps.
    pub fn open(&mut self, state: usize) -> f64 {
        let (j, row) = (self.len(), self.information().start + self.len());
        (self.rows.width, self.staying) = (j + 1, j + 1);
        (0..self.rows.height()).for_each(|i| self.rows[(i, j)] = Tracked::default());
        self.rows.clear(row..self.rows.height());
        (self.rows[(state, j)], self.columns[j]) = (Tracked::exact(1.0), Column::default());
        (self.kept * self.scales[state]).powi(2)
    }

    /// Takes in a measurement, after the ordinary filter has.
    pub fn update(&mut self, update: &Update) {
        let (n, count, sensed) = (self.scales.len(), self.len(), self.sensed());
        self.measure_columns();
        self.find_whitening(update);
        self.rows.clear(sensed.start..self.recombination().end);
        (0..count).for_each(|j| self.rows[(sensed.end + j, j)] = Tracked::exact(1.0));
        for (row, &sensor) in update.sensors.iter().enumerate() {
            let h = (0..n).map(|state| Tracked::given(update.h[(row, state)]));
            self.rows.combine(sensed.start + sensor, 0, h);
        }
        let is_sensed =
            sensed.clone().any(|row| self.rows.row(row).iter().any(|entry| !entry.is_zero()));
        for state in (0..n).filter(|_| is_sensed) {
            let gain = update.negated_gain.row(state);
            self.rows.combine(state, sensed.start, gain.iter().copied().map(Tracked::exact));
        }
        let determined = self.gather_information(update.sensors.len());
        // The rounding of the gain must not pass for an error in what an exact sensor has fixed.
        for state in (0..n).filter(|&state| update.filtered_variances[state] == 0.0) {
            self.rows.row_mut(state)[..determined].fill(Tracked::default());
        }
        self.separate_undetermined(determined);

        self.staying = count;
        for j in (0..count).rev() {
            let is_done = match j < determined {
                true => self.is_moderate(j, update.filtered_variances),
                false => self.is_wiped_out(j),
            };
            if is_done {
                self.give_up(j);
            }
        }
        // Each undetermined column has an anchor of its own, so the others can always make room.
        while self.staying + self.restarts > self.columns.len() {
            let reach = |j: &usize| (self.columns[*j].sigma * self.columns[*j].magnitude).abs();
            let determined = (0..self.staying).filter(|&j| !self.columns[j].is_undetermined());
            let least = determined.min_by(|a, b| reach(a).total_cmp(&reach(b)));
            self.give_up(least.expect("there are no more anchors than states"));
        }
        (self.staying..count).for_each(|j| self.hand_over_rounding(j));
    }

    fn give_up(&mut self, j: usize) {
        self.staying -= 1;
        self.swap_columns(j, self.staying);
        self.swap_information(j, self.staying);
    }

    /// `z' = rotation * [z; innovation]`, for the last update.
    pub fn rotation(&self) -> View<'_> {
        self.rotation.view((0, 0), (self.len(), self.len() + self.sensors))
    }

    pub fn moves(&self, state: usize) -> bool {
        self.rows.row(state).iter().any(|entry| entry.value() != 0.0)
    }

    /// What one unit of `zeta` does to a state.
    pub fn loading(&self, state: usize, column: usize) -> f64 {
        self.rows[(state, column)].value() * self.columns[column].sigma
    }

    /// The same for a sensor's last innovation.
    pub fn sensed_loading(&self, sensor: usize, column: usize) -> f64 {
        self.loading(self.sensed().start + sensor, column)
    }

    /// The natural scale of a column's `zeta`: the least that moves some state by its own scale.
    pub fn natural_scale(&self, column: usize) -> f64 {
        let by_state = self.sensitivity().map(|i| self.scales[i] / self.loading(i, column).abs());
        by_state.fold(f64::MAX, f64::min)
    }

    /// Gives up all columns, since no step follows.
    pub fn end(&mut self) {
        (0..self.staying).for_each(|j| self.hand_over_rounding(j));
        self.staying = 0;
    }

    /// Drops the columns that the ordinary filter has taken over.
    pub fn drop_folded(&mut self) {
        let first = self.information().start;
        self.rows.clear(first + self.staying..first + self.len());
        (0..self.rows.height()).for_each(|i| {
            self.rows.row_mut(i)[self.staying..].fill(Tracked::default());
        });
        self.rows.width = self.staying;
    }

    /// `A = F A - noise_gain E`
    pub fn predict(&mut self, f: &Matrix, noise_gain: View) {
        let (n, sensed, next) = (self.scales.len(), self.sensed(), &mut self.next_sensitivity);
        next.width = self.rows.width;
        (0..n).for_each(|i| next.row_mut(i).fill(Tracked::default()));
        for j in (0..n).filter(|&j| self.rows.row(j).iter().any(|entry| !entry.is_zero())) {
            for i in (0..n).filter(|&i| f[(i, j)] != 0.0) {
                add_multiple(next.row_mut(i), self.rows.row(j), transition_entry(f, i, j));
            }
        }
        for i in 0..n {
            for (j, gain) in noise_gain.row(i).iter().enumerate() {
                add_multiple(
                    next.row_mut(i),
                    self.rows.row(sensed.start + j),
                    Tracked::exact(-gain),
                );
            }
        }
        (0..n).for_each(|i| self.rows.row_mut(i).copy_from_slice(next.row(i)));
    }

    /// Shows all that lasts from one call to the next, to be copied or overwritten.
    pub fn memory(&mut self, visit: &mut dyn FnMut(&mut [f64])) {
        if self.columns.is_empty() {
            return;
        }
        let mut count = [self.len() as f64];
        visit(&mut count);
        self.staying = (count[0] as usize).min(self.columns.len());
        self.rows.width = self.staying;
        if self.staying + self.restarts > 0 {
            visit(bytemuck::cast_slice_mut(&mut self.columns));
            visit(bytemuck::cast_slice_mut(&mut self.rows.entries));
            self.last.memory(visit);
        }
    }

    fn measure_columns(&mut self) {
        self.columns.iter_mut().for_each(|column| column.magnitude = 0.0);
        for (state, scale) in self.scales.iter().enumerate() {
            for (column, entry) in self.columns.iter_mut().zip(self.rows.row(state)) {
                column.magnitude = column.magnitude.max(entry.value().abs() / scale);
            }
        }
    }

    /// Starts `rotation` as `[I, 0; 0, W]`.
    fn find_whitening(&mut self, update: &Update) {
        let (count, rows) = (self.len(), update.innovation);
        let mut inverse = self.whitening.view_mut((0, 0), (rows.len, rows.len));
        invert_unit_lower(&mut inverse, rows.coefficients.view((0, 0), (rows.len, rows.len)));
        self.rotation.fill(0.0);
        self.rotation.view_mut((0, 0), (count, count)).fill_diagonal(1.0);
        // An exact sensor that repeats what is known says nothing of `delta` either.
        for pivot in (0..rows.len).filter(|&pivot| update.innovation_variances[pivot] > 0.0) {
            let weight = update.innovation_variances[pivot].sqrt().recip();
            for (row, &label) in rows.label[..=pivot].iter().enumerate() {
                self.rotation[(count + pivot, count + update.sensors[label])] =
                    weight * inverse[(pivot, row)];
            }
        }
    }

    /// The shifts in a column's row of `R` say how the other columns would have been recombined with
    /// it. Before the row goes, they pass into those columns.
    fn hand_over_rounding(&mut self, j: usize) {
        let row = self.information().start + j;
        if self.columns[j].is_undetermined() {
            // The smoother's direction for it must show how it would have taken on the staying ones.
            for l in (0..self.staying).filter(|&l| !self.columns[l].is_undetermined()) {
                self.rows.eliminate((self.information().start + l, l), j..j + 1, &mut self.ratios);
            }
            self.dropped().for_each(|sum| self.rows.add_shifts(sum, row));
        } else {
            self.rows.eliminate((row, j), 0..self.len(), &mut self.ratios);
        }
    }

    fn is_moderate(&self, j: usize, filtered_variances: &[f64]) -> bool {
        let Column { sigma, doubt, .. } = self.columns[j];
        doubt <= SETTLED
            && self.scales.iter().zip(filtered_variances).enumerate().all(
                |(i, (scale, variance))| {
                    let (entry, limit) =
                        (self.rows[(i, j)], (MODERATE * scale).max(variance.sqrt() / 2.0));
                    (entry.value() * sigma).abs() <= limit
                        && (entry.rounding() * sigma).abs() <= SETTLED * limit
                },
            )
    }

    fn swap_columns(&mut self, a: usize, b: usize) {
        if a != b {
            self.rows.swap_columns(a, b);
            self.columns.swap(a, b);
        }
    }

    fn swap_information(&mut self, a: usize, b: usize) {
        let first = self.information().start;
        self.rows.swap_rows(first + a, first + b);
        self.rotation.swap_rows(a, b);
    }
}

/// What the ordinary filter did with a measurement.
pub(crate) struct Update<'a> {
    /// The sensors that reported, and their rows of `H`.
    pub sensors: &'a [usize],
    pub h: View<'a>,
    /// Their innovations, after they became pivots, and the variance of each pivot.
    pub innovation: &'a Rows,
    pub innovation_variances: &'a [f64],
    /// With a column for each sensor.
    pub negated_gain: View<'a>,
    pub filtered_variances: &'a [f64],
}

fn is_vast(variance: f64, scale: f64) -> bool {
    variance.sqrt() > VAST * scale || variance == f64::INFINITY
}

/// Each entry on the diagonal has a rounding of its own. If equal ones shifted alike, the rounding
/// that is left beside them in place of zeros would pass for a faint coupling. A 1 is exact, unless
/// the state feeds back on itself through another, as with the cosine of a small angle.
fn transition_entry(f: &Matrix, i: usize, j: usize) -> Tracked {
    let is_in_loop = || (0..f.nrows()).any(|k| k != i && f[(k, i)] != 0.0 && f[(i, k)] != 0.0);
    match i == j && (f[(i, i)] != 1.0 || is_in_loop()) {
        true => Tracked::rounded(f[(i, i)], i as u64 + 1),
        false => Tracked::given(f[(i, j)]),
    }
}
