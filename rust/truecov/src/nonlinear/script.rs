//! The linear parts of the models at each step, as lists of entries that all tiles share.

use std::sync::Arc;

use super::system::{System, Wired};
use crate::linalg::{Cholesky, Pivoting, View};
use crate::model::NoiseRoot;
use crate::{Model, Options, Result, Series};

/// The most doubles to spend on holding all steps. Beyond that, each tile reads them again.
const HELD: f64 = 32e6;

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Entry {
    pub row: usize,
    pub column: usize,
    pub value: f64,
}

/// Of entries that are in the order of their rows.
#[inline(always)]
pub(super) fn row_of(entries: &[Entry], row: usize) -> &[Entry] {
    let later = &entries[entries.partition_point(|entry| entry.row < row)..];
    &later[..later.partition_point(|entry| entry.row == row)]
}

pub(super) fn entries_of(
    rows: impl Iterator<Item = usize>,
    columns: usize,
    value: impl Fn(usize, usize) -> f64,
) -> Arc<[Entry]> {
    let mut entries = Vec::new();
    for row in rows {
        let all = (0..columns).map(|column| Entry { row, column, value: value(row, column) });
        entries.extend(all.filter(|entry| entry.value != 0.0));
    }
    entries.into()
}

/// What an equation has beside its function and its noise.
#[derive(Clone, Default)]
pub(super) struct Affine {
    pub matrix: Arc<[Entry]>,
    pub offset: Arc<[f64]>,
    /// The function's arguments where the model's states are zero.
    pub nominal: Arc<[f64]>,
}

/// The noise of a step, from independent unit normals.
#[derive(Default)]
pub(super) struct Noise {
    /// For each sensor that reports, the sigma that it shares with nothing.
    pub own: Vec<f64>,
    /// Whether some of those sensors, or a combination, have no noise.
    is_singular: bool,
    /// How many normals reach a sensor and something else too. They come first.
    pub shared: usize,
    /// With those that reach the state alone.
    pub normals: usize,
    pub measurement: Arc<[Entry]>,
    pub process: Arc<[Entry]>,
}

impl Noise {
    fn new(sensors: &[usize], measurement: View, process: View) -> Self {
        let (mut own, mut shared, mut others) = (vec![0.0_f64; sensors.len()], vec![], vec![]);
        for j in 0..measurement.ncols() {
            let mut reached = (0..sensors.len()).filter(|&i| measurement[(sensors[i], j)] != 0.0);
            match (reached.next(), reached.next(), process.column(j).iter().any(|&x| x != 0.0)) {
                (None, _, false) => {}
                (None, _, true) => others.push(j),
                (Some(i), None, false) => own[i] = own[i].hypot(measurement[(sensors[i], j)]),
                _ => shared.push(j),
            }
        }
        let all = [&shared[..], &others].concat();
        Self {
            is_singular: own.contains(&0.0)
                && (shared.is_empty() || is_singular(sensors, measurement)),
            own,
            shared: shared.len(),
            normals: all.len(),
            measurement: entries_of(sensors.iter().copied(), shared.len(), |i, j| {
                measurement[(i, all[j])]
            }),
            process: entries_of(0..process.nrows(), all.len(), |i, j| process[(i, all[j])]),
        }
    }
}

fn is_singular(sensors: &[usize], root: View) -> bool {
    let (mut cholesky, row) = (Cholesky::new(sensors.len()), |i: usize| root.row(sensors[i]));
    cholesky.factor(sensors.len(), Pivoting::Largest { leading: 0 }, |i, j| row(i).dot(&row(j)));
    cholesky.variances().contains(&0.0)
}

/// One model at one step.
#[derive(Clone, Default)]
pub(super) struct Equations {
    pub dynamics: Affine,
    pub measurement: Affine,
    pub noise: Arc<Noise>,
}

#[derive(Clone, Default)]
pub(super) struct Step {
    pub index: usize,
    /// Those that report.
    pub sensors: Arc<[usize]>,
    pub assumed: Equations,
    pub truth: Equations,
    /// At a step that is kept.
    pub outputs: Arc<[Entry]>,
}

/// A model, and the functions that stand in for a part of it.
#[derive(Clone, Copy)]
pub(super) struct Side<'a> {
    pub model: &'a Model,
    pub system: Option<&'a System>,
}

pub(super) struct Script<'a> {
    pub assumed: Side<'a>,
    pub truth: Option<Side<'a>>,
    pub options: &'a Options,
    /// The most that any step has of the assumed model's normals, shared and in all, and of sensors.
    pub shared: usize,
    pub normals: usize,
    pub sensors: usize,
    pub has_exact_sensors: bool,
    held: Option<Vec<Step>>,
}

impl<'a> Script<'a> {
    pub fn new(assumed: Side<'a>, truth: Option<Side<'a>>, options: &'a Options) -> Result<Self> {
        let mut script = Self {
            assumed,
            truth,
            options,
            shared: 0,
            normals: 0,
            sensors: 0,
            has_exact_sensors: false,
            held: None,
        };
        let (mut reader, mut held) = (Reader::new(&script), Some(Vec::new()));
        for index in 0..assumed.model.steps() {
            options.monitor.check()?;
            reader.read(index)?;
            let Step { sensors, assumed: Equations { noise, .. }, .. } = &reader.step;
            script.shared = script.shared.max(noise.shared);
            script.normals = script.normals.max(noise.normals);
            script.sensors = script.sensors.max(sensors.len());
            script.has_exact_sensors |= noise.is_singular;
            let bytes = reader.bytes + (index + 1) * size_of::<Step>();
            held = held.filter(|_| bytes as f64 <= 8.0 * options.allowed_doubles(HELD));
            held.iter_mut().for_each(|steps| steps.push(reader.step.clone()));
        }
        Ok(Self { held, ..script })
    }

    pub fn steps(&self) -> usize {
        self.assumed.model.steps()
    }

    pub fn kept_steps(&self) -> usize {
        self.steps().div_ceil(self.options.every.get())
    }

    /// The position of a step among those that are kept.
    pub fn slot(&self, step: usize) -> Option<usize> {
        (step % self.options.every == 0).then_some(step / self.options.every)
    }

    /// For each assumed state that deviates from a nominal value: the argument of the measurement
    /// that has this value.
    pub fn nominals(&self) -> Vec<Option<usize>> {
        let mut arguments = vec![None; self.assumed.model.sizes().0];
        for term in self.assumed.system.iter().flat_map(|system| &system.measurement.terms) {
            arguments[term.state] = Some(term.argument);
        }
        arguments
    }

    /// The names of what the stages are about.
    pub fn quantities(&self) -> &'a [String] {
        self.options.outputs.as_ref().map_or(self.assumed.model.states(), |own| &own.names)
    }

    pub fn cursor(&self) -> Cursor<'_> {
        self.held
            .as_deref()
            .map_or_else(|| Cursor::Reading(Box::new(Reader::new(self))), Cursor::Held)
    }
}

pub(super) enum Cursor<'a> {
    Held(&'a [Step]),
    Reading(Box<Reader>),
}

impl Cursor<'_> {
    pub fn at(&mut self, index: usize) -> Result<&Step> {
        match self {
            Self::Held(steps) => Ok(&steps[index]),
            Self::Reading(reader) => reader.read(index).map(|()| &reader.step),
        }
    }
}

/// Makes anew only the lists that may have changed since the last step that it read.
pub(super) struct Reader {
    assumed: ModelReader,
    truth: Option<ModelReader>,
    outputs: Option<(Series, usize)>,
    step: Step,
    is_fresh: bool,
    /// Of all the lists that it has made.
    bytes: usize,
}

impl Reader {
    fn new(script: &Script) -> Self {
        let Options { outputs, every, .. } = script.options;
        Self {
            assumed: ModelReader::new(script.assumed),
            truth: script.truth.map(ModelReader::new),
            outputs: outputs.as_ref().map(|own| (own.matrix.clone(), every.get())),
            step: Step::default(),
            is_fresh: true,
            bytes: 0,
        }
    }

    fn read(&mut self, index: usize) -> Result<()> {
        let (step, mut sensors) = (&mut self.step, Vec::new());
        self.assumed.model.list_reporting(index, &mut sensors);
        let is_new = std::mem::take(&mut self.is_fresh) || *step.sensors != sensors;
        if is_new {
            step.sensors = counted(sensors.into(), &mut self.bytes);
        }
        step.index = index;
        let truth = self.truth.as_mut().map(|reader| (reader, &mut step.truth));
        for (reader, equations) in truth.into_iter().chain([(&mut self.assumed, &mut step.assumed)])
        {
            reader.read(index, &step.sensors, is_new, equations, &mut self.bytes)?;
        }
        if let Some((matrix, every)) = &mut self.outputs
            && index.is_multiple_of(*every)
            && (matrix.varies() || step.outputs.is_empty())
        {
            matrix.fetch(index).map_err(|error| error.about("outputs"))?;
            let ((rows, columns), values) = (matrix.shape(), matrix.entries(index));
            let entries = entries_of(0..rows, columns, |i, j| values[i * columns + j]);
            step.outputs = counted(entries, &mut self.bytes);
        }
        Ok(())
    }
}

fn counted<T>(list: Arc<[T]>, bytes: &mut usize) -> Arc<[T]> {
    *bytes += size_of_val(&*list) + 32;
    list
}

struct ModelReader {
    model: Model,
    root: NoiseRoot,
    dynamics: AffineReader,
    measurement: AffineReader,
    /// The last step has no dynamics.
    has_dynamics: bool,
}

impl ModelReader {
    fn new(Side { model, system }: Side) -> Self {
        let replaced = system.and_then(|own| own.replaced.as_ref());
        let (f, h) = replaced.map(|own| (own.f.clone(), own.h.clone())).unzip();
        Self {
            model: model.clone(),
            root: NoiseRoot::new(model),
            dynamics: AffineReader::new(&model.f, system.map(|own| &own.dynamics), f),
            measurement: AffineReader::new(&model.h, system.map(|own| &own.measurement), h),
            has_dynamics: false,
        }
    }

    fn read(
        &mut self,
        step: usize,
        sensors: &[usize],
        are_new: bool,
        Equations { dynamics, measurement, noise }: &mut Equations,
        bytes: &mut usize,
    ) -> Result<()> {
        self.model.fetch(step)?;
        let model = &self.model;
        let rows = sensors.iter().copied();
        self.measurement.read(step, [&model.h, &model.d], (rows, are_new), measurement, bytes)?;
        if !model.is_last(step) {
            let rows = (0..model.sizes().0, !std::mem::replace(&mut self.has_dynamics, true));
            self.dynamics.read(step, [&model.f, &model.u], rows, dynamics, bytes)?;
        }
        if self.root.load(model, step) || are_new {
            let new = Noise::new(sensors, self.root.measurement(), self.root.process());
            *bytes += size_of_val(&*new.process) + size_of_val(&*new.measurement);
            *bytes += size_of_val(&*new.own) + 2 * size_of::<Noise>();
            *noise = Arc::new(new);
        }
        Ok(())
    }
}

struct AffineReader {
    wired: Option<Wired>,
    replaced: Option<Series>,
    /// The rows that the function gives, and the states that it takes.
    is_given: Vec<bool>,
    is_taken: Vec<bool>,
}

impl AffineReader {
    fn new(matrix: &Series, wired: Option<&Wired>, replaced: Option<Series>) -> Self {
        let (rows, columns) = matrix.shape();
        let (mut is_given, mut is_taken) = (vec![false; rows], vec![false; columns]);
        if let Some(wired) = wired {
            wired.rows.iter().flatten().for_each(|&row| is_given[row] = true);
            wired.terms.iter().for_each(|term| is_taken[term.state] = true);
        }
        Self { wired: wired.cloned(), replaced, is_given, is_taken }
    }

    fn read(
        &mut self,
        step: usize,
        [matrix, offset]: [&Series; 2],
        (rows, are_new): (impl Iterator<Item = usize>, bool),
        affine: &mut Affine,
        bytes: &mut usize,
    ) -> Result<()> {
        if are_new || matrix.varies() || self.replaced.as_ref().is_some_and(Series::varies) {
            self.replaced.iter_mut().try_for_each(|own| own.fetch(step))?;
            let replaced = self.replaced.as_ref().unwrap_or(matrix).entries(step);
            let (values, width) = (matrix.entries(step), matrix.shape().1);
            let entries = entries_of(rows, width, |i, j| {
                let is_replaced = self.is_given[i] && self.is_taken[j];
                values[i * width + j] - if is_replaced { replaced[i * width + j] } else { 0.0 }
            });
            if entries != affine.matrix {
                affine.matrix = counted(entries, bytes);
            }
        }
        let mut offsets = offset.entries(step).to_vec();
        if let Some(Wired { nominal, offset, rows, .. }) = &mut self.wired {
            nominal.fetch(step).and(offset.fetch(step))?;
            if *affine.nominal != *nominal.entries(step) {
                affine.nominal = counted(nominal.entries(step).into(), bytes);
            }
            for (row, value) in rows.iter().zip(offset.entries(step)) {
                row.iter().for_each(|&row| offsets[row] += value);
            }
        }
        if *affine.offset != offsets {
            affine.offset = counted(offsets.into(), bytes);
        }
        Ok(())
    }
}
