//! Seeded nonsense gives a result or an error, and never a panic.

use std::num::NonZero;

use rand_xoshiro::SplitMix64;
use rand_xoshiro::rand_core::{RngCore, SeedableRng};
use truecov::linalg::Matrix;
use truecov::{ConsiderForm, Control, Keep, Model, Options, Outputs, Pair, Result, Series, Trials};

const ODD: [f64; 8] = [0.0, -1.0, 1e-320, 1e-200, 1e200, f64::MAX, f64::INFINITY, f64::NAN];

struct Nonsense(SplitMix64);

impl Nonsense {
    fn below(&mut self, limit: usize) -> usize {
        (self.0.next_u64() % limit as u64) as usize
    }

    fn about(&mut self, size: usize) -> usize {
        if self.below(100) == 0 { self.below(4) } else { size }
    }

    fn matrix(&mut self, rows: usize, columns: usize) -> Matrix {
        let (rows, columns) = (self.about(rows), self.about(columns));
        let entry = |i, j| if self.below(25) == 0 { ODD[self.below(8)] } else { f64::from(i == j) };
        Matrix::from_fn(rows, columns, entry)
    }

    fn series(&mut self, steps: usize, rows: usize, columns: usize) -> Result<Series> {
        if self.below(5) > 0 {
            return Ok(self.matrix(rows, columns).into());
        }
        let len = self.about(steps);
        Series::varying(&(0..len).map(|_| self.matrix(rows, columns)).collect::<Vec<_>>())
    }

    fn model(&mut self, steps: usize, n: usize, (m, c): (usize, usize)) -> Result<Model> {
        let (p, entries) = (self.below(3), self.about(steps * m));
        Model::builder(self.about(steps))
            .f(self.series(steps - 1, n, n)?)
            .g(self.series(steps - 1, n, p)?)
            .q(self.series(steps, p, p)?)
            .u(self.series(steps, n, 1)?)
            .b(self.series(steps - 1, n, c)?)
            .h(self.series(steps, m, n)?)
            .r(self.series(steps, m, m)?)
            .p0(self.matrix(n, n))
            .available((0..entries).map(|_| self.below(4) > 0).collect::<Vec<_>>())
            .build()
    }

    fn calls(&mut self) -> Result<()> {
        let (steps, n, true_n, m) =
            (1 + self.below(4), self.below(3), self.below(4), self.below(3));
        let sizes = (m, self.below(3));
        let (assumed, truth) = (self.model(steps, n, sizes)?, self.model(steps, true_n, sizes)?);
        let pair = Pair::with_state_map(&assumed, &truth, &self.matrix(n, true_n))?;
        let mut options = Options::default();
        options.smooth = self.below(3) > 0;
        options.keep = [Keep::Full, Keep::Diagonal][self.below(2)];
        options.every = NonZero::new([1, 2, usize::MAX][self.below(3)]).unwrap();
        options.working_memory = [None, Some(0), Some(usize::MAX)][self.below(3)];
        options.threads = NonZero::new(1);
        if self.below(2) == 0 {
            options.outputs = Some(Outputs::new(["a", "b"], self.series(steps, 2, n)?)?);
        }
        let by_form = ConsiderForm::new(&pair).and_then(|mut form| {
            form.s_xc0 = self.matrix(n, form.s_xc0.ncols());
            truecov::analyze_form(&assumed, &form, &options).map(drop)
        });
        options.target = (self.below(2) == 0).then(|| self.below(steps + 1));
        options.control = match self.below(4) {
            0 => Some(Control::OpenLoop),
            1 => Some(Control::Gain(self.series(steps, sizes.1, n)?)),
            _ => None,
        };
        let mut trials = Trials::new(self.below(4) as u64, 1);
        trials.samples = self.below(2);
        truecov::analyze(&pair, &options)
            .and(truecov::monte_carlo(&pair, trials, &options))
            .and(truecov::simulate(&truth, 1, &options.monitor))
            .and(by_form)
    }
}

#[test]
fn nothing_panics() {
    let mut nonsense = Nonsense(SplitMix64::seed_from_u64(1));
    let finished = (0..100_000).filter(|_| nonsense.calls().is_ok()).count();
    assert!(finished > 1000, "only {finished} were valid");
}

#[test]
fn sizes_beyond_any_memory_are_errors() {
    let unit = |steps| Model::builder(steps).f(1.0).h(1.0).r(1.0).p0(1.0);
    let long = [1 << 40, 1 << 62, usize::MAX].map(|steps| unit(steps).build().unwrap());
    let wide = unit(2).g(Matrix::zeros(1, 1 << 20)).build().unwrap();
    for model in long.iter().chain([&wide]) {
        let (pair, options) = (Pair::new(model, model).unwrap(), Options::default());
        let mut aimed = Options::default();
        (aimed.target, aimed.control) = (Some(model.steps() - 1), Some(Control::OpenLoop));
        let errors = [
            truecov::analyze(&pair, &aimed).err(),
            truecov::monte_carlo(&pair, Trials::new(1, 1), &aimed).err(),
            truecov::analyze(&pair, &options).err(),
            truecov::monte_carlo(&pair, Trials::new(1 << 39, 1), &options).err(),
            truecov::simulate(model, 1, &options.monitor).err(),
            ConsiderForm::new(&pair).err(),
        ];
        assert!(errors.iter().all(|e| matches!(e, Some(truecov::Error::OutOfMemory { .. }))));
    }
    let (pair, options) =
        (Pair::new(&unit(2).build().unwrap(), &wide).unwrap(), Options::default());
    let errors = [
        truecov::analyze(&pair, &options).err(),
        truecov::monte_carlo(&pair, Trials::new(1, 1), &options).err(),
        truecov::estimate(&wide, &[1.0, 2.0], &Default::default()).err(),
        truecov::steady_state(&wide).err(),
    ];
    assert!(errors.iter().all(|e| matches!(e, Some(truecov::Error::OutOfMemory { .. }))));
}

#[test]
fn endless_runs_are_refused() {
    let pair = |steps| {
        let model = Model::builder(steps).f(1.0).h(1.0).r(1.0).p0(1.0).build().unwrap();
        Pair::new(&model, &model).unwrap()
    };
    let mut options = Options::default();
    (options.smooth, options.every) = (false, NonZero::new(1 << 40).unwrap());
    let trials = |steps, count| truecov::monte_carlo(&pair(steps), Trials::new(count, 1), &options);
    for (error, name) in [
        (truecov::analyze(&pair(1 << 40), &options).err(), "steps"),
        (trials(1 << 40, 1).err(), "steps"),
        (trials(1, u64::MAX).err(), "trials"),
        (trials(1 << 30, 1 << 30).err(), "trials"),
    ] {
        assert!(
            matches!(error, Some(truecov::Error::Invalid { argument, .. }) if argument == name)
        );
    }
}
