//! Sparse algebra on sprs, which shares no code with the library's.

/// Always stored by rows.
pub type Sparse = sprs::CsMat<f64>;

/// Sums duplicates and leaves out zeros.
pub fn from_entries(rows: usize, cols: usize, entries: impl IntoIterator<Item = (usize, usize, f64)>) -> Sparse {
    let mut triplets = sprs::TriMat::new((rows, cols));
    entries.into_iter().filter(|entry| entry.2 != 0.0).for_each(|(i, j, value)| triplets.add_triplet(i, j, value));
    triplets.to_csr()
}

pub fn entries(a: &Sparse) -> impl Iterator<Item = (usize, usize, f64)> + '_ {
    a.iter().map(|(&value, (i, j))| (i, j, value))
}

pub fn diagonal(order: usize, entry: impl Fn(usize) -> f64) -> Sparse {
    from_entries(order, order, (0..order).map(|i| (i, i, entry(i))))
}

pub fn identity(order: usize) -> Sparse {
    Sparse::eye(order)
}

/// Constant diagonals below, on and above the main one.
pub fn tridiagonal(rows: usize, cols: usize, bands: [f64; 3]) -> Sparse {
    let row = |i: usize| (0..3).filter(move |k| (1..=cols).contains(&(i + k))).map(move |k| (i, i + k - 1, bands[k]));
    from_entries(rows, cols, (0..rows).flat_map(row))
}

pub fn transpose(a: &Sparse) -> Sparse {
    a.transpose_view().to_other_storage()
}

pub fn scaled(a: &Sparse, factor: f64) -> Sparse {
    a.map(|value| factor * value)
}

pub fn kron(a: &Sparse, b: &Sparse) -> Sparse {
    sprs::kronecker_product(a.view(), b.view())
}

/// The rows and columns in these ranges.
pub fn part(a: &Sparse, rows: std::ops::Range<usize>, cols: std::ops::Range<usize>) -> Sparse {
    let inside = entries(a).filter(|(i, j, _)| rows.contains(i) && cols.contains(j));
    from_entries(rows.len(), cols.len(), inside.map(|(i, j, value)| (i - rows.start, j - cols.start, value)))
}

pub fn blocks(grid: &[&[Option<&Sparse>]]) -> Sparse {
    let views: Vec<Vec<_>> = grid.iter().map(|row| row.iter().map(|block| block.map(Sparse::view)).collect()).collect();
    sprs::bmat(&views).into_csr()
}

pub fn block_diagonal(parts: &[&Sparse]) -> Sparse {
    let rows: Vec<Vec<_>> =
        (0..parts.len()).map(|i| (0..parts.len()).map(|j| (i == j).then_some(parts[i])).collect()).collect();
    blocks(&rows.iter().map(Vec::as_slice).collect::<Vec<_>>())
}

pub fn side_by_side(parts: &[&Sparse]) -> Sparse {
    blocks(&[&parts.iter().copied().map(Some).collect::<Vec<_>>()])
}

/// The same matrix with its unknowns in random order.
pub fn shuffled(k: &Sparse) -> Sparse {
    let (mut place, mut rng): (Vec<usize>, _) = ((0..k.rows()).collect(), super::Rng(3));
    (1..place.len()).for_each(|i| place.swap(i, rng.below(i + 1)));
    from_entries(k.rows(), k.rows(), entries(k).map(|(i, j, value)| (place[i], place[j], value)))
}
