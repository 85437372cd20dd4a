//! The next state or the measurement of each trial, and its derivatives by the model's states.

use super::flow::Flow;
use super::function::Kernel;
use super::lanes::{Lanes, vectorized};
use super::script::{Affine, row_of};
use super::system::{System, Wired};
use crate::{Monitor, Result};

/// The part of a model's equation that a function gives. A linear model has none.
#[derive(Clone, Default)]
pub(super) struct Evaluator<'a> {
    part: Option<Part<'a>>,
    /// For each row of the model, the states that it depends on, and where each derivative is.
    slopes: Vec<Vec<(usize, usize)>>,
}

#[derive(Clone)]
struct Part<'a> {
    wired: &'a Wired,
    times: &'a [f64],
    kernel: Kernel,
    flow: Option<Flow<'a>>,
}

impl<'a> Evaluator<'a> {
    /// For the dynamics and for the measurement.
    pub fn both(system: Option<&'a System>, has_slopes: bool, monitor: &'a Monitor) -> [Self; 2] {
        let Some(system) = system else { return Default::default() };
        [(&system.dynamics, system.integration.as_ref()), (&system.measurement, None)].map(
            |(wired, integration)| {
                let (sizes, terms) = (wired.sizes(), &wired.terms);
                let has_slopes = has_slopes && !terms.is_empty();
                // A state that the model lacks still passes changes on within a step.
                let integrated = 0..if integration.is_some() { sizes.1 } else { 0 };
                let mut by = Vec::from_iter(integrated.chain(terms.iter().map(|own| own.argument)));
                by.sort_unstable();
                by.dedup();
                let kernel =
                    Kernel::new(&wired.function, sizes, if has_slopes { &by } else { &[] });
                let flow =
                    integration.map(|own| Flow::new(wired, own, &kernel, has_slopes, monitor));
                let mut slopes =
                    vec![Vec::new(); wired.rows.iter().flatten().max().map_or(0, |i| i + 1)];
                let mut add = |result: usize, state, index| {
                    wired.rows[result].iter().for_each(|&row| slopes[row].push((state, index)));
                };
                if let Some(flow) = &flow {
                    (sizes.1..).zip(flow.pattern()).for_each(|(i, own)| add(own.0, own.1, i));
                } else {
                    for (index, &(result, argument)) in (sizes.1..).zip(&kernel.pattern) {
                        let taken = terms.iter().filter(|term| term.argument == argument);
                        taken.for_each(|term| add(result, term.state, index));
                    }
                }
                Self { part: Some(Part { wired, times: &system.times, kernel, flow }), slopes }
            },
        )
    }

    /// If the dynamics are continuous.
    pub fn flow(&mut self) -> Option<&mut Flow<'a>> {
        self.part.as_mut()?.flow.as_mut()
    }

    /// Writes the whole equation without its noise, in the `rows` at least.
    pub fn evaluate(
        &mut self,
        step: usize,
        affine: &Affine,
        x: &[Lanes],
        rows: impl Iterator<Item = usize>,
        results: &mut [Lanes],
    ) -> Result<()> {
        if let Some(Part { wired, times, kernel, flow }) = &mut self.part {
            if let Some(flow) = flow {
                flow.across((times, step), &affine.nominal, x, kernel)?;
            } else {
                let inputs = &mut kernel.inputs;
                vectorized!({
                    inputs[0] = Lanes::splat(times[step]);
                    for (input, &nominal) in inputs[1..].iter_mut().zip(&*affine.nominal) {
                        *input = Lanes::splat(nominal);
                    }
                    for term in &wired.terms {
                        inputs[1 + term.argument].add(&x[term.state]);
                    }
                });
                kernel.run()?;
            }
        }
        vectorized!({
            for row in rows {
                results[row] = Lanes::splat(affine.offset[row]);
            }
            if let Some(part) = &self.part {
                for (row, value) in part.wired.rows.iter().zip(part.outputs()) {
                    if let Some(row) = row {
                        results[*row].add(value);
                    }
                }
            }
            for entry in &*affine.matrix {
                results[entry.row].add_scaled(&x[entry.column], entry.value);
            }
        });
        Ok(())
    }

    /// Appends the derivatives of a row, as last evaluated, each with its state moved on by `shift`.
    #[inline(always)]
    pub fn add_slopes(
        &self,
        affine: &Affine,
        row: usize,
        shift: usize,
        slopes: &mut Vec<(usize, Lanes)>,
    ) {
        for entry in row_of(&affine.matrix, row) {
            slopes.push((shift + entry.column, Lanes::splat(entry.value)));
        }
        if let (Some(part), Some(own)) = (&self.part, self.slopes.get(row)) {
            for &(state, index) in own {
                slopes.push((shift + state, part.outputs()[index]));
            }
        }
    }
}

impl Part<'_> {
    #[inline(always)]
    fn outputs(&self) -> &[Lanes] {
        self.flow.as_ref().map_or(&self.kernel.outputs, |flow| &flow.values)
    }
}
