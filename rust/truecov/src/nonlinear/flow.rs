//! Continuous dynamics and their variational equations, across one step of the model.
//!
//! Each lane has its own step size, and starts afresh in each interval. So one that blows up does not
//! spoil the others.

use std::collections::HashMap;

use super::function::Kernel;
use super::lanes::{LANES, Lanes, vectorized};
use super::system::{Integration, Term, Wired};
use super::tableau::{ERRORS, NODES, SOLUTION, STAGES, WEIGHTS};
use crate::{Monitor, Result};

/// A lane whose pace would need more steps than this in one interval is given up.
const MOST_STEPS: usize = 20_000;
const STEPS_TO_JUDGE: usize = 400;
/// A step of this share of the interval is taken whatever its error, to get past a switch.
const SHORTEST: f64 = 1e-14;
/// After so many time constants a term has died out.
const FADED: f64 = 36.0;

#[derive(Clone)]
pub(super) struct Flow<'a> {
    monitor: &'a Monitor,
    terms: &'a [Term],
    states: usize,
    pieces: &'a [f64],
    /// How many steps each lane took in the last interval.
    pub steps: Lanes,
    /// How many a lane may take that are held short by stiffness, before it is given up.
    pub most_stiff_steps: Lanes,
    /// The kernel's outputs on the diagonal of the Jacobian.
    diagonal: Vec<usize>,
    /// The unknowns: the function's states, and then their derivatives by the model's.
    pub values: Vec<Lanes>,
    /// The result and the model's state of each of those derivatives.
    pattern: Vec<(usize, usize)>,
    /// The unknowns at a stage, and then the factor of each term.
    point: Vec<Lanes>,
    /// For the variational equations: a rate, and the kernel's output and the entry of the point
    /// whose product it gains.
    products: Vec<[usize; 3]>,
    /// Those of each unknown at all stages.
    rates: Vec<[Lanes; STAGES]>,
    /// Of each unknown: the relative error that it may have, and the least magnitude that counts.
    allowed: Vec<(f64, f64)>,
}

impl<'a> Flow<'a> {
    pub fn new(
        wired: &'a Wired,
        Integration { tolerance, scales, pieces }: &'a Integration,
        kernel: &Kernel,
        has_slopes: bool,
        monitor: &'a Monitor,
    ) -> Self {
        let (states, terms) = (wired.sizes().1, &wired.terms[..]);
        let (pattern, products) = if has_slopes {
            variations(states, terms, &kernel.pattern)
        } else {
            Default::default()
        };
        // The rounding of differences would be taken for the error of a small derivative.
        let least = if wired.function.is_exact() { 1e-3 } else { 1.0 };
        let scale_of: HashMap<_, _> =
            terms.iter().map(|own| (own.state, scales[own.argument])).collect();
        let of_states = scales[..states].iter().map(|&scale| ((tolerance / 1e3).max(1e-15), scale));
        let of_slopes = pattern.iter().map(|(i, j)| (*tolerance, least * scales[*i] / scale_of[j]));
        let (allowed, size) = (of_states.chain(of_slopes).collect(), states + pattern.len());
        let diagonal = (states..).zip(&kernel.pattern).filter(|(_, (i, j))| i == j);
        Self {
            diagonal: diagonal.map(|own| own.0).collect(),
            pieces,
            steps: Lanes::ZERO,
            most_stiff_steps: Lanes::splat(f64::INFINITY),
            monitor,
            terms,
            states,
            values: vec![Lanes::ZERO; size],
            pattern,
            point: vec![Lanes::ZERO; size + terms.len()],
            products,
            rates: vec![[Lanes::ZERO; STAGES]; size],
            allowed,
        }
    }

    pub fn pattern(&self) -> &[(usize, usize)] {
        &self.pattern
    }

    /// Finds the `values` at the end. They are NaN in a lane that does not get there.
    pub fn across(
        &mut self,
        (times, index): (&[f64], usize),
        nominal: &[f64],
        x: &[Lanes],
        kernel: &mut Kernel,
    ) -> Result<()> {
        self.begin(nominal, x, kernel);
        let (start, end) = (times[index], times[index + 1]);
        let (length, tick) = (end - start, f64::EPSILON * start.abs().max(end.abs()));
        let tick =
            if self.allowed.iter().any(|own| tick > 0.1 * own.0 * length) { tick } else { 0.0 };
        let longest = length / self.pieces.get(index).unwrap_or(&1.0);
        self.steps = Lanes::ZERO;
        let mut clocks: [Clock; LANES] = std::array::from_fn(|lane| {
            let is_live = self.values[..self.states].iter().all(|own| own.0[lane].is_finite());
            Clock {
                done: 0.0,
                step: longest,
                judged: 0.0,
                stiff_steps: 0,
                is_running: is_live && length > 0.0,
            }
        });
        for count in 1.. {
            if clocks.iter().all(|clock| !clock.is_running) {
                break;
            }
            self.monitor.check()?;
            for clock in clocks.iter_mut().filter(|clock| clock.is_running) {
                clock.step = clock.step.min(self.longest_step(clock.done)).max(SHORTEST * length);
                clock.step = clock.step.min(longest).min(length - clock.done);
            }
            // NaN keeps the function from being called for a lane that is not running.
            let step =
                Lanes::from_fn(|i| if clocks[i].is_running { clocks[i].step } else { f64::NAN });
            for stage in 0..STAGES {
                let elapsed =
                    Lanes::from_fn(|lane| clocks[lane].done + NODES[stage] * step.0[lane]);
                // A switch at either end belongs to the interval beyond it.
                let (early, late) = (start.next_up(), end.next_down().max(start.next_up()));
                kernel.inputs[0] = elapsed.map(|elapsed| (start + elapsed).clamp(early, late));
                self.combine(WEIGHTS[stage], &step);
                self.move_arguments(&elapsed, nominal, x, kernel);
                kernel.run()?;
                self.take_rates(stage, &kernel.outputs);
            }
            self.combine(&SOLUTION, &step);
            let (errors, mut taken) = (self.errors(&step, tick), Lanes::ZERO);
            for (lane, clock) in clocks.iter_mut().enumerate().filter(|own| own.1.is_running) {
                let has_begun = self.rates.iter().all(|rates| rates[0].0[lane].is_finite());
                let trace: f64 = self.diagonal.iter().map(|&i| kernel.outputs[i].0[lane]).sum();
                clock.stiff_steps += usize::from(clock.step * trace < -0.5);
                self.steps.0[lane] += 1.0;
                let may_go_on =
                    has_begun && clock.stiff_steps as f64 <= self.most_stiff_steps.0[lane];
                match clock.judge(errors.0[lane], length, count).filter(|_| may_go_on) {
                    Some(is_taken) => taken.0[lane] = f64::from(is_taken),
                    None => {
                        clock.is_running = false;
                        self.values.iter_mut().for_each(|value| value.0[lane] = f64::NAN);
                    }
                }
            }
            vectorized!({
                for (value, new) in self.values.iter_mut().zip(&self.point) {
                    *value =
                        Lanes::from_fn(|i| if taken.0[i] == 0.0 { value.0[i] } else { new.0[i] });
                }
            });
        }
        Ok(())
    }

    fn begin(&mut self, nominal: &[f64], x: &[Lanes], kernel: &mut Kernel) {
        let (states, arguments) = (self.states, &mut kernel.inputs[1..]);
        arguments.iter_mut().zip(nominal).for_each(|(own, &value)| *own = Lanes::splat(value));
        for (term, factor) in self.terms.iter().zip(&mut self.point[self.values.len()..]) {
            arguments[term.argument].add_scaled(&x[term.state], term.first);
            *factor = Lanes::splat(term.first);
        }
        self.values[..states].copy_from_slice(&arguments[..states]);
        // `variations` lists first those that the state starts with.
        let at_first = self.terms.iter().filter(|term| term.argument < states).count();
        for (i, value) in self.values[states..].iter_mut().enumerate() {
            *value = Lanes::splat(f64::from(i < at_first));
        }
    }

    /// The error estimate would pass over a term that is small beside the state, but brief.
    fn longest_step(&self, done: f64) -> f64 {
        let lively = self.terms.iter().filter(|term| term.decay * done < FADED);
        let limit = |term: &Term| (2.0 / term.decay).max(done / 2.0).min(2.0 / term.frequency);
        lively.filter(|term| term.moves()).map(limit).fold(f64::INFINITY, f64::min)
    }

    fn combine(&mut self, weights: &[f64], step: &Lanes) {
        vectorized!({
            for ((point, value), rates) in self.point.iter_mut().zip(&self.values).zip(&self.rates)
            {
                *point = *value;
                point.add_product(&weighted(weights, rates), step);
            }
        });
    }

    fn move_arguments(
        &mut self,
        elapsed: &Lanes,
        nominal: &[f64],
        x: &[Lanes],
        kernel: &mut Kernel,
    ) {
        let (arguments, size) = (&mut kernel.inputs[1..], self.values.len());
        arguments[..self.states].copy_from_slice(&self.point[..self.states]);
        for term in self.terms.iter().filter(|term| term.moves()) {
            arguments[term.argument] = Lanes::splat(nominal[term.argument]);
        }
        for (term, factor) in self.terms.iter().zip(&mut self.point[size..]) {
            if term.moves() {
                *factor = term.factor(elapsed);
                arguments[term.argument].add_product(factor, &x[term.state]);
            }
        }
    }

    fn take_rates(&mut self, stage: usize, outputs: &[Lanes]) {
        vectorized!({
            for (i, rates) in self.rates.iter_mut().enumerate() {
                rates[stage] = if i < self.states { outputs[i] } else { Lanes::ZERO };
            }
            for &[rate, output, entry] in &self.products {
                self.rates[rate][stage].add_product(&outputs[output], &self.point[entry]);
            }
        });
    }

    /// Of the step to the `point`, as a share of what is allowed.
    ///
    /// Time comes in `tick`s, so rates that depend on it come in stairs, which no step can resolve.
    fn errors(&self, step: &Lanes, tick: f64) -> Lanes {
        vectorized!({
            let mut squares = [Lanes::ZERO; 2];
            for (i, &(relative, least)) in self.allowed.iter().enumerate() {
                let (rates, ends) = (&self.rates[i], [&self.values[i], &self.point[i]]);
                let weight = Lanes::from_fn(|lane| {
                    let change = |stage: usize| (rates[stage].0[lane] - rates[0].0[lane]).abs();
                    let stairs = 10.0 * tick * (change(STAGES / 3) + change(STAGES - 1));
                    1.0 / (relative * (ends[0].0[lane].abs() + ends[1].0[lane].abs() + least)
                        + stairs)
                });
                for (squares, weights) in squares.iter_mut().zip(&ERRORS) {
                    let error = weighted(weights, &self.rates[i]).times(&weight).times(step);
                    squares.add_product(&error, &error);
                }
            }
            let [fifth, third] = &squares;
            fifth.zip(third, |a, b| if a == 0.0 { 0.0 } else { a / (a + 0.01 * b).sqrt() })
        })
    }
}

#[inline(always)]
fn weighted(weights: &[f64], rates: &[Lanes]) -> Lanes {
    let mut sum = Lanes::ZERO;
    for (&weight, rate) in weights.iter().zip(rates) {
        if weight != 0.0 {
            sum.add_scaled(rate, weight);
        }
    }
    sum
}

/// The `pattern` and the `products` of a [`Flow`], from the pattern of the rates' Jacobian.
fn variations(
    states: usize,
    terms: &[Term],
    jacobian: &[(usize, usize)],
) -> (Vec<(usize, usize)>, Vec<[usize; 3]>) {
    let readers = |argument| (states..).zip(jacobian).filter(move |own| own.1.1 == argument);
    let (of_states, of_parameters): (Vec<_>, Vec<_>) =
        terms.iter().enumerate().partition(|own| own.1.argument < states);
    let mut pattern = Vec::from_iter(of_states.iter().map(|own| (own.1.argument, own.1.state)));
    let mut places: HashMap<_, _> = pattern.iter().copied().zip(states..).collect();
    let mut place = |entry, pattern: &mut Vec<_>| {
        *places.entry(entry).or_insert_with(|| {
            pattern.push(entry);
            states + pattern.len() - 1
        })
    };
    let mut forced = Vec::new();
    for (index, term) in of_parameters {
        for (output, &(result, _)) in readers(term.argument) {
            forced.push([place((result, term.state), &mut pattern), output, index]);
        }
    }
    let (mut products, mut next) = (Vec::new(), 0);
    while let Some(&(argument, state)) = pattern.get(next) {
        for (output, &(result, _)) in readers(argument) {
            products.push([place((result, state), &mut pattern), output, states + next]);
        }
        next += 1;
    }
    products
        .extend(forced.iter().map(|&[rate, output, term]| [rate, output, states + next + term]));
    (pattern, products)
}

/// One lane's way across an interval.
struct Clock {
    done: f64,
    step: f64,
    /// What was done when its pace was last judged.
    judged: f64,
    stiff_steps: usize,
    is_running: bool,
}

impl Clock {
    /// Whether to take the step that has this error, or `None` to give up.
    fn judge(&mut self, error: f64, length: f64, count: usize) -> Option<bool> {
        let is_shortest = self.step <= SHORTEST * length;
        if is_shortest && !error.is_finite() {
            return None;
        }
        let is_taken = error <= 1.0 || is_shortest;
        if is_taken && self.step >= length - self.done {
            self.is_running = false;
            return Some(true);
        }
        self.done += if is_taken { self.step } else { 0.0 };
        // A NaN error counts as a vast one.
        self.step *= f64::max(0.9 / error.sqrt().sqrt().sqrt(), 0.2).min(10.0);
        if count.is_multiple_of(STEPS_TO_JUDGE) {
            let pace = (self.done - std::mem::replace(&mut self.judged, self.done))
                / STEPS_TO_JUDGE as f64;
            if pace * (MOST_STEPS as f64) < length - self.done || count >= MOST_STEPS {
                return None;
            }
        }
        Some(is_taken)
    }
}
