//! The ways to make a series: from matrices, from a function, and from other series.

use std::ops::Range;
use std::sync::Arc;

use nalgebra::{Dim, RawStorage};

use super::block::Block;
use super::values::{Function, Layout, Values, window_steps};
use super::{Series, Shared};
use crate::linalg::{Matrix, try_zeros};
use crate::{Error, Failure, Place, Result};

impl Series {
    fn of_values(values: Values) -> Self {
        let (shape, len) = (values.shape, values.len);
        // An empty matrix has no block to tell its length.
        Self { len, ..Self::of_blocks(vec![Block::whole(values)], shape) }
    }

    /// One matrix per step. They must all have one shape.
    pub fn varying(matrices: &[Matrix]) -> Result<Self> {
        let first = matrices.first().ok_or(Error::Zero { argument: "the length of a series" })?;
        for (step, matrix) in matrices.iter().enumerate() {
            require_shape(matrix, first.shape(), step)?;
        }
        let entries: Vec<f64> = matrices.iter().flat_map(by_rows).collect();
        Self::shared(Arc::new(entries), Some(matrices.len()), first.shape())
    }

    /// The matrices of `steps` steps, as a function of the step. They are never held whole.
    ///
    /// The function is called from any thread and perhaps more than once for a step, and must then
    /// give the same matrix. Its matrices are checked as a run comes to them. If it fails, so does
    /// the run, with [`Error::Function`].
    ///
    /// ```
    /// use truecov::nalgebra::{self, dmatrix};
    /// use truecov::{Model, Series};
    ///
    /// let h = Series::lazy(1_000_000, (1, 1), |step| Ok(dmatrix![(step as f64).cos()]));
    /// let model = Model::builder(1_000_000).f(1.0).h(h).r(1.0).p0(1.0).build()?;
    /// # Ok::<(), truecov::Error>(())
    /// ```
    pub fn lazy(
        steps: usize,
        shape: (usize, usize),
        function: impl Fn(usize) -> std::result::Result<Matrix, Failure> + Send + Sync + 'static,
    ) -> Self {
        Self::by_windows(steps, shape, move |steps| {
            let mut entries = Vec::new();
            for step in steps {
                let matrix = function(step).map_err(|failure| Error::function(step, failure))?;
                require_shape(&matrix, shape, step)?;
                entries.extend(by_rows(&matrix));
            }
            Ok(Arc::new(entries))
        })
    }

    /// The diagonal matrices whose diagonals are these columns. Their zeros take no memory or time.
    ///
    /// ```
    /// use truecov::Series;
    /// use truecov::nalgebra::DVector;
    ///
    /// let r = Series::diagonal(DVector::repeat(20_000, 4.0))?;
    /// assert_eq!(r.shape(), (20_000, 20_000));
    /// # Ok::<(), truecov::Error>(())
    /// ```
    pub fn diagonal(diagonals: impl Into<Self>) -> Result<Self> {
        let diagonals: Self = diagonals.into();
        let (size, found) = (diagonals.rows, diagonals.shape());
        if found.1 != 1 {
            return Err(Error::Shape { place: "a diagonal".into(), expected: (size, 1), found });
        }
        diagonals.laid_out(Layout::Diagonal, (size, size))
    }

    /// Borrows row-major matrices that lie end to end. `len` is `None` for a constant one.
    #[doc(hidden)]
    pub fn shared(entries: Shared<f64>, len: Option<usize>, shape: (usize, usize)) -> Result<Self> {
        Values::held(entries, len, shape).map(Self::of_values)
    }

    /// The same from a function that gives those of a range of steps.
    #[doc(hidden)]
    pub fn by_windows(
        len: usize,
        shape: (usize, usize),
        function: impl Fn(Range<usize>) -> Result<Shared<f64>> + Send + Sync + 'static,
    ) -> Self {
        Self::of_values(Values::computed(Box::new(function), len, shape, 1))
    }

    /// Takes these entries as those of compressed rows: where each row starts, and their columns.
    #[doc(hidden)]
    pub fn sparse(&self, starts: Vec<usize>, indices: Vec<usize>, columns: usize) -> Result<Self> {
        let is_row = |ends: &[usize]| {
            let own = indices.get(ends[0]..ends[1]);
            own.is_some_and(|own| own.iter().chain([&columns]).is_sorted_by(|a, b| a < b))
        };
        let counts = [starts.last().copied(), Some(self.rows * self.columns)];
        if counts != [Some(indices.len()); 2] || !starts.windows(2).all(is_row) {
            let requirement = "in compressed rows with ascending columns".into();
            return Err(Error::Invalid { argument: "a sparse matrix", requirement });
        }
        let shape = (starts.len() - 1, columns);
        self.laid_out(Layout::Sparse(Arc::new((starts, indices))), shape)
    }

    /// Each matrix times its transpose, which is never formed whole unless it is read whole.
    #[doc(hidden)]
    pub fn squared(&self) -> Result<Self> {
        self.laid_out(Layout::Square(self.columns), (self.rows, self.rows))
    }

    fn laid_out(&self, layout: Layout, shape: (usize, usize)) -> Result<Self> {
        match &self.blocks[..] {
            [] => Ok(Self::zeros(shape)),
            [only] if self.is_plain() && only.values.shape == self.shape() => {
                Ok(Self::of_values(only.values.viewed((layout, shape), |_| Ok(()))))
            }
            _ => self.summed()?.laid_out(layout, shape),
        }
    }

    pub(crate) fn diagonal_as_row(&self) -> Result<Self> {
        Self::sought([self], (1, self.rows), |[own], step, row| own.write_diagonal(step, row))
    }

    /// As one dense block.
    pub(crate) fn summed(&self) -> Result<Self> {
        Self::sought([self], self.shape(), |[own], step, entries| own.write(step, entries))
    }

    /// For a series that varies: with one more step, at which it is zero.
    pub(crate) fn followed_by_zero(&self) -> Self {
        let (own, len, size) = (self.clone(), self.len.unwrap_or(0), self.rows * self.columns);
        Self::computed((len + 1, 1), self.shape(), move |steps, entries| {
            let mut own = own.clone();
            for (step, entries) in (steps.start..len).zip(entries.chunks_exact_mut(size)) {
                own.seek(step)?;
                own.write(step, entries);
            }
            Ok(())
        })
    }

    fn is_plain(&self) -> bool {
        matches!(self.sum, super::Sum::Plain)
    }

    pub(crate) fn zeros(shape: (usize, usize)) -> Self {
        Self::of_blocks(Vec::new(), shape)
    }

    pub(crate) fn identity(size: usize) -> Result<Self> {
        Self::diagonal(Matrix::repeat(size, 1, 1.0))
    }

    /// Computed when it is read. Each step takes `effort` steps of the user's model. `write` gets
    /// some steps and their entries, which are zeros.
    pub(crate) fn computed(
        (len, effort): (usize, usize),
        shape: (usize, usize),
        write: impl Fn(Range<usize>, &mut [f64]) -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        Self::of_values(Values::computed(writing(shape, write), len, shape, effort.max(1)))
    }

    /// The same, always for the `window` steps from a multiple of that on.
    pub(crate) fn computed_in(
        (len, window): (usize, usize),
        shape: (usize, usize),
        write: impl Fn(Range<usize>, &mut [f64]) -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        Self::of_values(Values::in_windows(writing(shape, write), len, shape, (window, false)))
    }

    /// The steps that are best computed at once.
    pub(crate) fn window(shape: (usize, usize)) -> usize {
        window_steps(shape, 1)
    }

    /// From the same step of other series, which have been brought to it by [`seek`](Self::seek).
    /// It is constant if they all are.
    pub(crate) fn sought<const N: usize>(
        inputs: [&Self; N],
        shape: (usize, usize),
        write: impl Fn(&[Self; N], usize, &mut [f64]) + Send + Sync + 'static,
    ) -> Result<Self> {
        Self::from_steps(inputs, shape, move |inputs, step, entries| {
            inputs.iter_mut().try_for_each(|input| input.seek(step))?;
            write(inputs, step, entries);
            Ok(())
        })
    }

    /// The same from series that have fetched the step, entry by entry.
    pub(crate) fn derived<const N: usize>(
        inputs: [&Self; N],
        shape: (usize, usize),
        entry: impl Fn([&[f64]; N], usize, usize) -> f64 + Send + Sync + 'static,
    ) -> Result<Self> {
        Self::from_steps(inputs, shape, move |inputs, step, entries| {
            inputs.iter_mut().try_for_each(|input| input.fetch(step))?;
            let given = inputs.each_ref().map(|input| input.entries(step));
            for (i, row) in entries.chunks_exact_mut(shape.1).enumerate() {
                row.iter_mut().enumerate().for_each(|(j, to)| *to = entry(given, i, j));
            }
            Ok(())
        })
    }

    /// With each entry changed by a function that keeps zeros.
    pub(crate) fn with_each(&self, change: fn(f64) -> f64) -> Result<Self> {
        let columns = self.columns;
        Self::derived([self], self.shape(), move |[own], i, j| change(own[i * columns + j]))
    }

    /// From the same step of series that `write` must bring to the step itself.
    pub(crate) fn from_steps<const N: usize>(
        inputs: [&Self; N],
        shape: (usize, usize),
        write: impl Fn(&mut [Self; N], usize, &mut [f64]) -> Result<()> + Send + Sync + 'static,
    ) -> Result<Self> {
        let (mut inputs, size) = (inputs.map(Self::clone), shape.0 * shape.1);
        if size == 0 {
            return Ok(Self::zeros(shape));
        }
        let Some(len) = inputs.iter().filter_map(Self::steps).min() else {
            let mut entries = try_zeros(&[shape.0, shape.1])?;
            write(&mut inputs, 0, &mut entries)?;
            return Self::shared(Arc::new(entries), None, shape);
        };
        Ok(Self::computed((len, 1), shape, move |steps, entries| {
            let mut inputs = inputs.clone();
            let mut each = steps.zip(entries.chunks_exact_mut(size));
            each.try_for_each(|(step, entries)| write(&mut inputs, step, entries))
        }))
    }
}

fn writing(
    shape: (usize, usize),
    write: impl Fn(Range<usize>, &mut [f64]) -> Result<()> + Send + Sync + 'static,
) -> Function {
    Box::new(move |steps: Range<usize>| {
        let mut entries = try_zeros(&[steps.len(), shape.0, shape.1])?;
        write(steps, &mut entries).map(|()| Arc::new(entries) as Shared<f64>)
    })
}

fn require_shape(matrix: &Matrix, expected: (usize, usize), step: usize) -> Result<()> {
    let (place, found) = (Place { argument: "the series", step: Some(step) }, matrix.shape());
    if found == expected { Ok(()) } else { Err(Error::Shape { place, expected, found }) }
}

fn by_rows<R: Dim, C: Dim, S: RawStorage<f64, R, C>>(
    matrix: &nalgebra::Matrix<f64, R, C, S>,
) -> impl Iterator<Item = f64> {
    (0..matrix.nrows()).flat_map(move |i| (0..matrix.ncols()).map(move |j| matrix[(i, j)]))
}

impl<R: Dim, C: Dim, S: RawStorage<f64, R, C>> From<nalgebra::Matrix<f64, R, C, S>> for Series {
    fn from(matrix: nalgebra::Matrix<f64, R, C, S>) -> Self {
        let entries: Vec<f64> = by_rows(&matrix).collect();
        Self::shared(Arc::new(entries), None, matrix.shape()).expect("the entries fit their shape")
    }
}

impl From<f64> for Series {
    fn from(value: f64) -> Self {
        nalgebra::Matrix1::new(value).into()
    }
}
