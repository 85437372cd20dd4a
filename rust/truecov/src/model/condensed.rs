//! A model on the substeps of a [`Stepping`], and the way back to the steps and names of the user's.

use std::sync::Arc;

use super::merging::Transitions;
use super::{Channels, Leeway, Model, Role, Series, Stepping, WhiteSources};
use crate::linalg::try_zeros;
use crate::{Monitor, Result};

/// What a condensed model was made from.
pub(super) struct Origin {
    pub model: Model,
    pub stepping: Arc<Stepping>,
    pub monitor: Monitor,
}

impl Stepping {
    /// For each substep, what `write` makes of the step that `series` has been brought to.
    fn gather(
        self: &Arc<Self>,
        series: &Series,
        shape: (usize, usize),
        write: impl Fn(&Series, usize, &[usize], &mut [f64]) + Send + Sync + 'static,
    ) -> Series {
        if series.is_zero() || shape.0 * shape.1 == 0 {
            return Series::zeros(shape);
        }
        let (stepping, series) = (self.clone(), series.clone());
        Series::computed((self.len(), 1), shape, move |substeps, entries| {
            let mut series = series.clone();
            for (index, entries) in substeps.zip(entries.chunks_exact_mut(shape.0 * shape.1)) {
                let step = stepping.substeps[index].step;
                if series.steps().is_none_or(|len| step < len) {
                    series.seek(step)?;
                    write(&series, index, stepping.sensors(index), entries);
                }
            }
            Ok(())
        })
    }

    /// The matrix of each substep's step.
    pub fn matrices(self: &Arc<Self>, series: &Series) -> Series {
        if !series.varies() || !(self.merges || self.splits) {
            return series.clone();
        }
        let stepping = self.clone();
        self.gather(series, series.shape(), move |series, index, _, entries| {
            series.write(stepping.substeps[index].step, entries);
        })
    }

    /// The rows of the sensors that report.
    fn rows(self: &Arc<Self>, series: &Series) -> Series {
        let stepping = self.clone();
        self.gather(
            series,
            (self.width, series.shape().1),
            move |series, index, sensors, entries| {
                series.write_rows(stepping.substeps[index].step, sensors, entries);
            },
        )
    }

    /// Their columns, at the substeps that close a step.
    pub fn columns(self: &Arc<Self>, series: &Series) -> Series {
        let stepping = self.clone();
        self.gather(
            series,
            (series.shape().0, self.width),
            move |series, index, sensors, entries| {
                let (step, rows) =
                    (stepping.substeps[index].step, entries.chunks_mut(stepping.width));
                for (i, row) in rows.enumerate().filter(|_| stepping.closes_step(index)) {
                    row.iter_mut().zip(sensors).for_each(|(to, &j)| *to = series.entry(step, i, j));
                }
            },
        )
    }

    /// Their covariance. A spare row gets a variance of one, so as not to pass for an exact sensor.
    fn covariance(self: &Arc<Self>, series: &Series) -> Series {
        let (stepping, width) = (self.clone(), self.width);
        self.gather(series, (width, width), move |series, index, sensors, entries| {
            series.write_square(stepping.substeps[index].step, sensors, entries, width);
            (sensors.len()..width).for_each(|i| entries[i * (width + 1)] = 1.0);
        })
    }

    fn schedule(&self) -> Result<Vec<bool>> {
        let mut mask = try_zeros(&[self.len(), self.width])?;
        for (index, row) in mask.chunks_exact_mut(self.width).enumerate() {
            row[..self.sensors(index).len()].fill(true);
        }
        Ok(mask)
    }
}

impl Model {
    /// The same system on the substeps, if there are any. The monitor can stop long merging.
    pub(crate) fn condensed(
        &self,
        stepping: Option<&Arc<Stepping>>,
        monitor: &Monitor,
    ) -> Result<Self> {
        let Some(stepping) = stepping else { return Ok(self.clone()) };
        self.without_sensors().require_dense_room()?;
        let is_correlated = self.is_correlated();
        let mut moved = match stepping.merges || stepping.splits {
            true => Transitions::new(self, stepping, monitor).into_model()?,
            false => self.clone(),
        };
        let white = self.white.as_ref().map(|white| WhiteSources {
            own: stepping.covariance(&white.own),
            roots: stepping.rows(&white.roots),
            noises: white.noises.iter().map(|noise| noise.filter(|_| is_correlated)).collect(),
        });
        let shape = (moved.sizes().2, stepping.width);
        let channels = moved.channels.take().map(|channels| Channels {
            measurement: stepping.rows(&channels.measurement),
            ..Arc::unwrap_or_clone(channels)
        });
        let origin =
            Origin { model: self.clone(), stepping: stepping.clone(), monitor: monitor.clone() };
        Ok(Self {
            steps: stepping.len(),
            h: stepping.rows(&self.h),
            d: stepping.rows(&self.d),
            r: white
                .as_ref()
                .map_or_else(|| Ok(stepping.covariance(&self.r)), WhiteSources::sum)?,
            s: match is_correlated {
                true => Series::placed(shape, &[((0, 0), &stepping.columns(&self.s))])?,
                false => Series::zeros(shape),
            },
            white,
            channels: channels.map(Arc::new),
            available: Some(Arc::new(stepping.schedule()?)),
            origin: Some(Arc::new(origin)),
            ..moved
        })
    }

    /// With only the sensors that report in each step, and on other steps within the leeway, where
    /// that pays.
    pub(crate) fn packed(&self, leeway: Leeway, monitor: &Monitor) -> Result<Self> {
        self.condensed(Stepping::new(self, leeway)?.map(Arc::new).as_ref(), monitor)
    }

    pub(crate) fn stepping(&self) -> Option<&Arc<Stepping>> {
        self.origin.as_ref().map(|origin| &origin.stepping)
    }

    /// Whether some step is taken in parts.
    pub(crate) fn is_split(&self) -> bool {
        self.stepping().is_some_and(|stepping| stepping.splits)
    }

    /// The model with the user's steps and sensors.
    pub(crate) fn original(&self) -> &Self {
        self.origin.as_ref().map_or(self, |origin| &origin.model)
    }

    /// Whether this step's measurements are predicted, but not used.
    #[inline]
    pub(crate) fn is_probe(&self, step: usize) -> bool {
        self.stepping().is_some_and(|stepping| stepping.substeps[step].role == Role::Probe)
    }

    /// The first step after which time passes.
    pub(crate) fn first_transition(&self) -> usize {
        let first = |own: &Arc<Stepping>| (0..own.len()).find(|&index| own.closes_step(index));
        self.stepping().and_then(first).unwrap_or(0)
    }

    /// The step as the user counts it.
    pub(crate) fn original_step(&self, step: usize) -> usize {
        self.stepping().map_or(step, |stepping| stepping.substeps[step].step)
    }

    /// The user's sensor that reports in this row. A spare row stands for the first.
    pub(crate) fn sensor(&self, step: usize, row: usize) -> usize {
        self.stepping().map_or(row, |own| own.sensors(step).get(row).copied().unwrap_or(0))
    }

    pub(crate) fn sensor_name(&self, step: usize, row: usize) -> &str {
        self.sensors.get(self.sensor(step, row)).map_or("", String::as_str)
    }
}
