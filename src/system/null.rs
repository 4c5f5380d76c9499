//! Known null vectors of the working system. Solutions are kept free of them, and residuals within the range.

use super::BlockSystem;
use super::pressure::NULL;
use crate::error::Result;
use crate::kernel::{Operator, Panel, Precision, Real, Space};
use crate::runtime::{memory, parallel, world};
use crate::sparse::matching::Scaling;

/// Orthonormal vectors, each as this rank's (unknown, value) pairs.
#[derive(Default)]
pub struct Basis(Vec<Vec<(u32, f64)>>);

impl Basis {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Removes these vectors' part from every column.
    pub fn project_out(&self, panel: &mut Panel) {
        match panel.precision() {
            _ if self.is_empty() => (),
            Precision::Single => self.subtract::<f32>(panel),
            Precision::Double => self.subtract::<f64>(panel),
        }
    }

    /// ⟨vector, column⟩ for each vector in turn.
    fn products<T: Real>(&self, panel: &Panel) -> Vec<f64> {
        let (width, values) = (panel.width(), panel.values::<T>());
        let mut products = memory::zeros::<f64>(self.len() * width);
        parallel::chunks_mut(&mut products, width, |start, sums| {
            for &(i, entry) in &self.0[start / width] {
                sums.iter_mut().zip(&values[i as usize * width..]).for_each(|(sum, x)| *sum += entry * x.to_f64());
            }
        });
        world::reduce(&mut products, world::Reduction::Sum);
        products
    }

    fn subtract<T: Real>(&self, panel: &mut Panel) {
        let (width, products) = (panel.width(), self.products::<T>(panel));
        let values = panel.values_mut::<T>();
        for (vector, products) in self.0.iter().zip(products.chunks(width)) {
            for &(i, entry) in vector {
                let row = values[i as usize * width..].iter_mut().zip(products);
                row.for_each(|(x, product)| *x = T::from_f64(x.to_f64() - entry * product));
            }
        }
    }

    /// Adds what is new in `vector`, and says whether there was any.
    fn insert(&mut self, vector: &[f64]) -> bool {
        let largest = world::max(vector.iter().fold(f64::MIN_POSITIVE, |largest: f64, value| largest.max(value.abs())));
        let mut panel = Panel::from_fn(vector.len(), 1, |i, _| vector[i] / largest);
        let before = Space::default().norm(&panel)[0];
        (0..2).for_each(|_| self.project_out(&mut panel));
        let norm = Space::default().norm(&panel)[0];
        let entries =
            (0..).zip(panel.values::<f64>()).filter(|entry| *entry.1 != 0.0).map(|(i, value)| (i, value / norm));
        // A smaller rest may be the error of an earlier vector.
        let new = norm > 1e-3 * before;
        self.0.extend(new.then(|| memory::collect(entries)));
        new
    }
}

/// The null vectors that are known. Its functions are collective.
#[derive(Default)]
pub struct NullSpace {
    pub right: Basis,
    /// Those of the right vectors that, with the rows' signs, are null vectors of the transpose too.
    pub left: Basis,
    /// How many of the vectors are constant pressures.
    pub constants: usize,
    /// How many of the caller's vectors added nothing.
    pub ignored: usize,
}

impl NullSpace {
    /// Finds the constant pressures, and takes those of the caller's vectors that are null vectors indeed.
    pub fn new(system: &BlockSystem) -> Result<Self> {
        let mut null = Self { right: Basis(system.enclosed_regions()), ..Self::default() };
        null.constants = null.right.len();

        let sign = |&(i, value): &(u32, f64)| (i, value * system.signs[system.ordering.field_of(i as usize)]);
        null.left.0 = null.right.0.iter().map(|vector| memory::collect(vector.iter().map(sign))).collect();
        if !null.left.is_empty() {
            let mut states = Probe::new(system)?.annihilated_by(&null.left).into_iter();
            null.left.0.retain(|_| states.next() == Some(true));
        }
        for vector in system.snapshot.hints.null_vectors.iter() {
            let ordering = &system.ordering;
            let entry = |i: usize| vector[ordering.order[i] as usize] / ordering.column_units[ordering.field_of(i)];
            null.ignored += usize::from(!null.offer(system, &parallel::tabulate(system.rows(), entry))?);
        }
        Ok(null)
    }

    /// Adds `vector` if the system maps it to zero and it is new, and says whether it did.
    pub fn offer(&mut self, system: &BlockSystem, vector: &[f64]) -> Result<bool> {
        if !system.annihilates(vector)? || !self.right.insert(vector) {
            return Ok(false);
        }
        let signed = parallel::tabulate(vector.len(), |i| vector[i] * system.signs[system.ordering.field_of(i)]);
        let mut alone = Basis::default();
        if alone.insert(&signed) && Probe::new(system)?.annihilated_by(&alone)[0] {
            self.left.insert(&signed);
        }
        Ok(true)
    }
}

/// A matrix's entries are themselves rounded, each time an element is added. So a null vector leaves up to so many ε.
const NULL_ROUNDINGS: f64 = 100.0;

impl BlockSystem {
    /// Whether it maps `vector` to rounding, in every equilibrated row. Collective.
    pub fn annihilates(&self, vector: &[f64]) -> Result<bool> {
        // A unit diagonal can make a regular matrix look singular, if that diagonal is only a token.
        let (Scaling { rows, columns }, ordering) = (self.row_info.scaling_by_entries(&self.snapshot), &*self.ordering);
        let weight = |i: usize| rows[ordering.order[i] as usize] / self.row_factors[i].abs();
        let size = |i: usize| columns[ordering.order[i] as usize] / ordering.column_units[ordering.field_of(i)];
        let largest = world::max((0..vector.len()).fold(0.0, |most: f64, i| most.max((vector[i] / size(i)).abs())));
        let image = self.image(&Panel::from_fn(vector.len(), 1, |i, _| vector[i] / largest))?;
        let is_rounding = |i: usize| (image.values::<f64>()[i] * weight(i)).abs() <= NULL_ROUNDINGS * f64::EPSILON;
        Ok(world::all(largest > 0.0 && (0..vector.len()).all(is_rounding)))
    }
}

/// The image of a random vector. It is orthogonal to the transpose's null vectors and to nothing else.
struct Probe<'a>(&'a BlockSystem, Panel<'static>);

impl<'a> Probe<'a> {
    fn new(system: &'a BlockSystem) -> Result<Self> {
        Ok(Self(system, system.image(&system.noise(3, 1))?))
    }

    fn annihilated_by(&self, basis: &Basis) -> Vec<bool> {
        let squares =
            |vector: &Vec<(u32, f64)>| vector.iter().map(|&(i, y)| (y / self.0.weight(i as usize)).powi(2)).sum();
        let mut sizes: Vec<f64> = basis.0.iter().map(squares).collect();
        world::reduce(&mut sizes, world::Reduction::Sum);
        basis
            .products::<f64>(&self.1)
            .iter()
            .zip(sizes)
            .map(|(product, size)| product.abs() <= NULL * size.sqrt())
            .collect()
    }
}
