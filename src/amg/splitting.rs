//! Chooses the coarse points by the first pass of Ruge and Stüben (1987), which on one rank is HMIS (De Sterck, Yang
//! and Heys 2006). Each rank splits its own rows, and then the ranks settle the points without a neighbour at home.

use crate::kernel::random;
use crate::runtime::memory;
use crate::sparse::Csr;
use crate::sparse::graph::Buckets;

/// What has been decided for an unknown.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Point {
    Undecided,
    Coarse,
    Fine,
}

/// The coarse points, ascending. Row `i` of `strong` lists the points that `i` depends on.
pub fn coarse_points(strong: &Csr) -> Vec<u32> {
    let rows = strong.rows();
    let local = strong.local_part();
    let dependants = local.transpose();
    let mut points = memory::filled(rows, Point::Undecided);
    let mut buckets = Buckets::new(rows);
    for i in 0..rows {
        match dependants.columns(i).len() {
            _ if strong.columns(i).is_empty() => points[i] = Point::Fine,
            measure => buckets.insert(i, measure as u32),
        }
    }
    while let Some(i) = buckets.highest() {
        // A point that nothing needs can do with a neighbour's coarse points, as the interpolation reaches two steps.
        let near_coarse = |&k: &u32| local.columns(k as usize).iter().any(|&l| points[l as usize] == Point::Coarse);
        if buckets.remove(i) == 0 && local.columns(i).iter().any(near_coarse) {
            points[i] = Point::Fine;
            continue;
        }
        points[i] = Point::Coarse;
        for &j in dependants.columns(i) {
            if points[j as usize] == Point::Undecided {
                points[j as usize] = Point::Fine;
                buckets.remove(j as usize);
                for &k in local.columns(j as usize).iter().filter(|&&k| points[k as usize] == Point::Undecided) {
                    let measure = buckets.remove(k as usize);
                    buckets.insert(k as usize, measure + 1);
                }
            }
        }
        for &k in local.columns(i).iter().filter(|&&k| points[k as usize] == Point::Undecided) {
            let measure = buckets.remove(k as usize);
            buckets.insert(k as usize, measure.saturating_sub(1));
        }
    }
    if strong.halo.is_some() {
        thin_out(strong, &mut points, |i| local.columns(i).is_empty() && dependants.columns(i).is_empty());
    }
    memory::collect((0..rows as u32).filter(|&i| points[i as usize] == Point::Coarse))
}

/// A point that is `alone` on its rank has come out coarse, so a level could never have fewer rows than there are ranks.
/// A few rounds of PMIS keep an independent set of them.
fn thin_out(strong: &Csr, points: &mut [Point], alone: impl Fn(usize) -> bool) {
    const COARSE: f64 = 2.0;
    const FINE: f64 = -2.0;
    let first = strong.first_id();
    let mut claims = memory::collect((0..points.len()).map(|i| match points[i] {
        Point::Coarse if alone(i) => random::noise(7, first + i as u64),
        Point::Coarse => COARSE,
        _ => FINE,
    }));
    let open = memory::collect((0..points.len()).filter(|&i| claims[i].abs() < COARSE));
    for _ in 0..4 {
        let all = strong.with_ghosts(&claims).into_owned();
        for &i in open.iter().filter(|&&i| all[i].abs() < COARSE) {
            match strong.row(i).fold(FINE, |rival, (j, _)| rival.max(all[j])) {
                COARSE => (claims[i], points[i]) = (FINE, Point::Fine),
                rival if rival < all[i] => claims[i] = COARSE,
                _ => (),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::simulated::on_ranks;

    #[test]
    fn a_ring_with_one_point_on_each_rank_coarsens() {
        const SIZE: usize = 12;
        let coarse = on_ranks(SIZE, |ranks| {
            let neighbours = [1, SIZE - 1].map(|step| ((ranks.place().0 + step) % SIZE) as u64);
            let row = Csr::new(1, vec![0, 2], vec![1, 2], vec![-1.0; 2]);
            ranks.together(|| Ok(coarse_points(&row.link_ghosts(&neighbours)).len())).unwrap()
        });
        assert!(coarse.iter().sum::<usize>() <= 2 * SIZE / 3);
        assert!((0..SIZE).all(|i| (0..3).any(|step| coarse[(i + step) % SIZE] == 1)));
    }
}
