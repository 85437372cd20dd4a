//! What the truth's channels add to its error.
//!
//! They go through each segment in groups, side by side. Each group reduces its many columns to a
//! square root, which the truth's own pass appends to its factors.

use std::ops::Range;

use super::automatic::Automatic;
use super::disturbance::Sizes;
use super::sensitivity::{Causes, Rows, Sensitivities};
use crate::linalg::{Narrowing, Stack, ViewMut, copy};
use crate::model::Channels;
use crate::plan::{Footprint, Kept, Plan, Schedule, Segment, Visit};
use crate::threads::Threads;
use crate::{Monitor, Result};

/// A group has at most so many channels, which keeps it in the cache, or this many for each state.
const LARGEST_GROUP: usize = 1024;
const PER_STATE: usize = 8;

/// Even groups that depend on the problem alone, so that threads do not change the result.
pub(super) fn groups(channels: &Channels, sizes: Sizes) -> Vec<Range<usize>> {
    let largest = LARGEST_GROUP.max(PER_STATE * sizes.outputs());
    let cut = |kind: Range<usize>| {
        let count = kind.len().div_ceil(largest);
        let end = move |group: usize| kind.start + group * kind.len() / count;
        (0..count).map(move |group| end(group)..end(group + 1))
    };
    cut(0..channels.quiet).chain(cut(channels.quiet..channels.len())).collect()
}

/// The memory of all groups, and the most columns that they add to a factor.
pub(super) fn footprint(
    channels: &Channels,
    sizes: Sizes,
    smooth: bool,
    kept: &Kept,
) -> (Footprint, usize) {
    let (groups, width) = (groups(channels, sizes), sizes.xi() + sizes.sensors);
    let each =
        groups.iter().map(|group| Sensitivities::footprint(sizes, group.len(), smooth, kept));
    (each.fold(Footprint::default(), |sum, own| sum + own), groups.len() * width)
}

#[derive(Default)]
pub(super) struct ChannelGroups(Vec<Group>);

struct Group {
    pass: Sensitivities,
    narrowing: Narrowing,
    /// For each step of the segment, a root of `[xi; nu]` or of the smoothed `xi`.
    roots: Stack,
}

impl ChannelGroups {
    pub fn new(
        (channels, truth): (&Channels, &Automatic),
        sizes: Sizes,
        plan: &Plan,
        schedule: &Schedule,
    ) -> Result<Self> {
        let group = |range: Range<usize>| {
            let causes = Causes::Channels(channels.select(&Vec::from_iter(range)).into());
            let pass = Sensitivities::new(truth, causes, plan, schedule)?;
            let ((height, is_seen), most) = (pass.reach(), sizes.xi() + sizes.sensors);
            let width = if is_seen { most } else { sizes.xi() };
            let roots = Stack::zeros(schedule.segment, most, width)?;
            Ok(Group { pass, narrowing: Narrowing::new(height, width), roots })
        };
        groups(channels, sizes).into_iter().map(group).collect::<Result<_>>().map(Self)
    }

    /// The columns that they add to a factor.
    pub fn columns(&self) -> usize {
        self.0.iter().map(|group| group.roots.shape().2).sum()
    }

    pub fn begin(&mut self, visit: &Visit) {
        self.0.iter_mut().for_each(|group| group.pass.begin(visit));
    }

    pub fn follow(
        &mut self,
        visit: &Visit,
        segment: &Segment,
        (monitor, threads): (&Monitor, &Threads),
    ) -> Result<()> {
        threads.each(&mut self.0, &|Group { pass, narrowing, roots }| {
            monitor.check()?;
            pass.follow(visit, segment, |index, found| {
                let is_seen = roots.shape().1 == roots.shape().2;
                let parts = match &found {
                    Rows::Filter { xi, nu, .. } if is_seen => [*xi, *nu],
                    Rows::Filter { xi, .. } | Rows::Smoother { in_xi: xi, .. } => {
                        [*xi, xi.columns(0, 0)]
                    }
                };
                let width = parts[0].ncols() + parts[1].ncols();
                roots.entries_mut(index).fill(0.0);
                narrowing.root(parts, roots.at_mut(index).view_mut((0, 0), (width, width)));
                Ok(())
            })
        })
    }

    /// Writes their columns for the step with this position in the last segment.
    #[inline]
    pub fn write(&self, index: usize, mut factor: ViewMut) {
        let (height, mut first) = (factor.nrows(), 0);
        for root in self.0.iter().map(|group| group.roots.at(index)) {
            copy(factor.columns_mut(first, root.ncols()), root.rows(0, height));
            first += root.ncols();
        }
    }
}
