//! The multifrontal method (Duff and Reid 1983): each supernode assembles a dense front, eliminates what it stably can,
//! and hands the rest to its parent, delayed pivots included.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use faer::Par;

use super::equilibrate::Scaling;
use super::factors::{Branch, Factors};
use super::front::{Front, Strategy};
use super::symbolic::Symbolic;
use crate::error::{Result, refuse};
use crate::kernel::packing;
use crate::kernel::trapezoid::Trapezoid;
use crate::runtime::{memory, parallel};
use crate::sparse::{Csr, NONE};

/// What a front leaves to its parent: the delayed rows and columns followed by its border.
struct Contribution {
    supernode: usize,
    /// The unknowns of its subtree.
    unknowns: usize,
    rows: Vec<u32>,
    columns: Vec<u32>,
    values: Vec<f64>,
}

/// Contributions by the supernode that they wait for.
type Waiting = HashMap<u32, Vec<Contribution>>;

enum Failure {
    NoPivot,
    Memory(usize),
}

pub struct Input<'a> {
    pub a: &'a Csr,
    pub transpose: &'a Csr,
    pub scaling: &'a Scaling,
    pub symbolic: &'a Symbolic,
    pub pivoting: Strategy,
}

/// A branch has about this share of the work, but is not cut smaller than so many operations.
const BRANCHES: f64 = 16.0;
const LEAST_BRANCH_FLOPS: f64 = 2e6;
/// What a front costs beside its arithmetic, in operations for each of its entries.
const ASSEMBLY_FLOPS: f64 = 30.0;

impl Input<'_> {
    /// The factors, or none if this kind of pivoting cannot finish.
    pub fn factor(&self, max_bytes: usize) -> Result<Option<Factors>> {
        let symmetric = self.pivoting == Strategy::Diagonal;
        match self.run(symmetric, max_bytes) {
            Ok(factors) => Ok(Some(factors)),
            Err(Failure::NoPivot) => Ok(None),
            Err(Failure::Memory(bytes)) => refuse!(
                OutOfMemory,
                "factoring a matrix of order {} needs at least {:.1} MB, and {:.1} MB are allowed",
                self.a.rows(),
                bytes as f64 / 1e6,
                max_bytes as f64 / 1e6
            ),
        }
    }

    fn run(&self, symmetric: bool, max_bytes: usize) -> std::result::Result<Factors, Failure> {
        let used = AtomicUsize::new(self.symbolic.cost(symmetric).bytes);
        let claim = |bytes: usize| match used.fetch_add(bytes, Relaxed).saturating_add(bytes) {
            total if total > max_bytes => Err(Failure::Memory(total)),
            _ => Ok(()),
        };
        claim(0)?;
        let (groups, trunk) = self.partition();
        let (mut branches, mut waiting) = (Vec::new(), Waiting::new());
        let grown = parallel::map_ranges(groups.len(), 1, |k| {
            let mut left = Waiting::new();
            self.branch(&groups[k.start], &mut left, &claim, Par::Seq).map(|branch| (branch, left))
        });
        for result in grown {
            let (branch, left) = result?;
            branches.push(branch);
            left.into_iter().for_each(|(parent, parts)| waiting.entry(parent).or_default().extend(parts));
        }
        let mut finish = |par: Par| self.branch(&trunk, &mut waiting, &claim, par);
        let par = |threads: usize| if threads > 1 { Par::rayon(threads) } else { Par::Seq };
        let trunk = if trunk.is_empty() { finish(Par::Seq) } else { parallel::install(|threads| finish(par(threads))) };
        branches.insert(0, trunk?);
        Ok(Factors::new(self.a, self.scaling.sign, branches))
    }

    /// Groups of supernodes that can be factored side by side, and the rest.
    fn partition(&self) -> (Vec<Vec<u32>>, Vec<u32>) {
        let (tree, count) = (self.symbolic, self.symbolic.parent.len());
        let mut work =
            memory::collect((0..count).map(|s| tree.flops(s) + ASSEMBLY_FLOPS * tree.front(s).pow(2) as f64));
        let limit = (work.iter().sum::<f64>() / BRANCHES).max(LEAST_BRANCH_FLOPS);
        (0..count).filter(|&s| tree.parent[s] != NONE).for_each(|s| work[tree.parent[s] as usize] += work[s]);
        let (mut group, mut groups, mut load) = (memory::filled(count, NONE), 0, f64::INFINITY);
        for s in (0..count).rev().filter(|&s| work[s] <= limit) {
            group[s] = group.get(tree.parent[s] as usize).copied().unwrap_or(NONE);
            if group[s] == NONE {
                (groups, load) = if load + work[s] > limit { (groups + 1, work[s]) } else { (groups, load + work[s]) };
                group[s] = groups - 1;
            }
        }
        let (mut members, mut trunk) = (vec![Vec::new(); groups as usize], Vec::new());
        (0..count).for_each(|s| memory::push(members.get_mut(group[s] as usize).unwrap_or(&mut trunk), s as u32));
        (members, trunk)
    }

    fn branch(
        &self,
        supernodes: &[u32],
        waiting: &mut Waiting,
        claim: &(dyn Fn(usize) -> std::result::Result<(), Failure> + Sync),
        par: Par,
    ) -> std::result::Result<Branch, Failure> {
        let (tree, mut front) = (self.symbolic, Front::default());
        front.pivoting = self.pivoting;
        let (triangles, mut places) = (if front.symmetric() { 1 } else { 2 }, Vec::new());
        let mut branch = Branch::new(triangles, supernodes.iter().map(|&s| tree.entries(s as usize)).sum());
        packing::claim();
        for &s in supernodes {
            let (children, s) = (waiting.remove(&s).unwrap_or_default(), s as usize);
            let delayed: usize = children.iter().map(|child| child.rows.len()).sum();
            if front.symmetric() && delayed > 256 + 2 * tree.front(s) {
                return Err(Failure::NoPivot);
            }
            let unknowns = tree.own(s).len() + children.iter().map(|child| child.unknowns).sum::<usize>();
            self.assemble(s, children, &mut front, &mut places);
            front.eliminate(delayed, self.negligible(unknowns), self.scaling.sign, par);
            claim(8 * triangles * Trapezoid::len(front.order(), front.pivots).saturating_sub(tree.entries(s)))?;
            branch.store(&front);
            match tree.parent[s] {
                NONE if front.pivots < front.summed => return Err(Failure::NoPivot),
                NONE => {}
                parent => waiting.entry(parent).or_default().push(Contribution::of(&front, s, unknowns)),
            }
        }
        Ok(branch)
    }

    /// The size of the rounding errors that eliminating so many unknowns may leave where there should be zeros.
    fn negligible(&self, unknowns: usize) -> f64 {
        let roundings = if self.pivoting == Strategy::Strict { 4.0 } else { (500.0 + 8.0 * unknowns as f64).min(5e5) };
        roundings * f64::EPSILON
    }

    /// Lays out the front as delayed unknowns, its own and its border, and sums the matrix and the children into it.
    fn assemble(&self, s: usize, children: Vec<Contribution>, front: &mut Front, places: &mut Vec<usize>) {
        let Self { a, transpose, scaling, symbolic: tree, .. } = *self;
        let (own, border) = (tree.own(s), tree.border(s));
        let regular = own.clone().chain(border.iter().map(|&k| k as usize)).map(|k| tree.order[k]);
        front.rows.clear();
        front.rows.extend(children.iter().flat_map(|child| &child.rows).copied().chain(regular.clone()));
        front.columns.clear();
        front.columns.extend(children.iter().flat_map(|child| &child.columns).copied().chain(regular));
        let (m, symmetric) = (front.order(), front.symmetric());
        front.clear(m - border.len());
        let summed = front.summed;
        let place = |k: u32| match k as usize {
            k if k < own.end => summed + k - own.end,
            _ => summed + border.partition_point(|&other| other < k),
        };
        for k in own.clone() {
            let (v, here) = (tree.order[k] as usize, place(k as u32));
            for (i, value) in transpose.row(v).filter(|entry| tree.position[entry.0] as usize >= k) {
                front.values[here * m + place(tree.position[i])] = value * scaling.rows[i] * scaling.columns[v];
            }
            for (j, value) in a.row(v).take_while(|_| !symmetric).filter(|entry| tree.position[entry.0] as usize > k) {
                front.values[place(tree.position[j]) * m + here] = value * scaling.rows[v] * scaling.columns[j];
            }
        }
        let mut delayed = 0;
        for child in children {
            places.clear();
            places.extend(
                (delayed..delayed + child.rows.len()).chain(tree.border(child.supernode).iter().map(|&k| place(k))),
            );
            delayed += child.rows.len();
            let mut values = &child.values[..];
            for (c, &j) in places.iter().enumerate() {
                let (targets, column) = (&places[front.top(c, 0)..], &mut front.values[j * m..][..m]);
                targets.iter().zip(values).for_each(|(&i, value)| column[i] += value);
                values = &values[targets.len()..];
            }
        }
    }
}

impl Contribution {
    fn of(front: &Front, supernode: usize, unknowns: usize) -> Self {
        let (m, k) = (front.order(), front.pivots);
        let mut values = memory::with_capacity((k..m).map(|j| m - front.top(j, k)).sum());
        (k..m).for_each(|j| values.extend_from_slice(&front.values[j * m..][front.top(j, k)..m]));
        let (rows, columns) = (front.rows[k..front.summed].to_vec(), front.columns[k..front.summed].to_vec());
        Self { supernode, unknowns, rows, columns, values }
    }
}
