//! A U-D filter steers a cart to its mark, through a dropout and a wild measurement.
//!
//! The loop allocates nothing.

use std::process::ExitCode;

use truecov::nalgebra::{self, dmatrix, dvector};
use truecov::{Dynamics, Filter, FilterOptions, Method, Model, Monitor};

const STEPS: usize = 500;
const DT: f64 = 0.02;
const MARK: f64 = 1.0;

fn main() -> truecov::Result<ExitCode> {
    let (a, b) = (dmatrix![0.0, 1.0; 0.0, -0.2], dmatrix![0.0; 1.0]);
    let step = truecov::discretize(&a, &dmatrix![1e-4], DT, Some(&b), Some(&b))?;
    let model = Model::builder(STEPS)
        .f(step.f.clone())
        .q(step.q)
        .h(dmatrix![1.0, 0.0])
        .r(0.02_f64.powi(2))
        .p0(dmatrix![0.25, 0.0; 0.0, 0.01])
        .build()?;
    let mut options = FilterOptions::default();
    (options.method, options.gate) = (Method::Ud, Some(5.0));
    let mut filter = Filter::new(&model, &options)?;

    // The cart is linear, so it does what it would without control, plus what the control adds.
    let adrift = truecov::simulate(&model, 1, &Monitor::default())?;
    let [mut steered, mut push, mut next] = [(); 3].map(|()| dvector![0.0, 0.0]);
    let mut position = 0.0;
    for k in 0..STEPS {
        position = adrift.x.at(k)[0] + steered[0];
        let reading = match k {
            150..200 => f64::NAN,
            300 => 50.0,
            _ => adrift.y.at(k)[0] + steered[0],
        };
        if !filter.update(&[reading])?.used[0] && !reading.is_nan() {
            println!("step {k:3}: the gate refuses {reading}");
        }
        let (estimate, sigma) = (filter.mean(), filter.cov()[(0, 0)].sqrt());
        if k % 50 == 49 {
            println!("step {k:3}: at {position:.4}, estimated {:.4} ± {sigma:.4}", estimate[0]);
        }

        let force = 4.0 * (MARK - estimate[0]) - 3.0 * estimate[1];
        push.axpy(force, &step.b.column(0), 0.0);
        let mut given = Dynamics::default();
        given.u = Some(push.as_view());
        filter.predict_with(given)?;

        step.f.mul_to(&steered, &mut next);
        next.add_to(&push, &mut steered);
    }
    Ok(if (position - MARK).abs() < 0.05 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
