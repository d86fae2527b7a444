//! The normal equations of a graph: a block for each pose and each edge. The first pose is held, and has none.

use std::rc::Rc;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::amd;
use faer::sparse::linalg::cholesky::{LltRef, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat};
use faer::{Conj, Mat, Par, Side};
use nalgebra::SMatrix;

/// An order of the free poses that keeps the factor sparse. It is found once, on blocks, and serves any block size.
pub(super) struct Ordering {
    /// For each pose, its place in that order; `None` for the held one.
    places: Vec<Option<usize>>,
    /// For each place, the places up to itself that share an edge with it.
    above: Vec<Vec<usize>>,
}

impl Ordering {
    pub fn new(poses: usize, edges: impl Iterator<Item = (usize, usize)> + Clone) -> Option<Rc<Self>> {
        let free = poses.saturating_sub(1);
        let edges = edges.filter_map(|(a, b)| a.checked_sub(1).zip(b.checked_sub(1)));
        let pattern = expanded(&upper_blocks(free, edges.clone()), 1);
        let (mut by_place, mut places) = (vec![0; free], vec![0; free]);
        let mut scratch = MemBuffer::try_new(amd::order_scratch::<usize>(free, pattern.compute_nnz())).ok()?;
        amd::order(&mut by_place, &mut places, pattern.as_ref(), Default::default(), MemStack::new(&mut scratch))
            .ok()?;
        let above = upper_blocks(free, edges.map(|(a, b)| (places[a], places[b])));
        Some(Rc::new(Self { places: [None].into_iter().chain(places.into_iter().map(Some)).collect(), above }))
    }
}

fn upper_blocks(count: usize, edges: impl Iterator<Item = (usize, usize)>) -> Vec<Vec<usize>> {
    let mut above: Vec<Vec<usize>> = (0..count).map(|own| vec![own]).collect();
    edges.for_each(|(a, b)| above[a.max(b)].push(a.min(b)));
    for blocks in &mut above {
        blocks.sort_unstable();
        blocks.dedup();
    }
    above
}

/// Compressed columns, with `size` rows and columns for each block, and nothing below the diagonal.
fn expanded(above: &[Vec<usize>], size: usize) -> SymbolicSparseColMat<usize> {
    let (mut starts, mut rows) = (vec![0], Vec::with_capacity(size * size * above.iter().map(Vec::len).sum::<usize>()));
    for (column, blocks) in above.iter().flat_map(|blocks| std::iter::repeat_n(blocks, size)).enumerate() {
        blocks.iter().for_each(|block| rows.extend(size * block..(size * block + size).min(column + 1)));
        starts.push(rows.len());
    }
    SymbolicSparseColMat::new_checked(size * above.len(), size * above.len(), starts, None, rows)
}

/// The upper triangle. Its pattern is analysed once, and its values change.
pub(super) struct BlockSystem<const N: usize> {
    pub ordering: Rc<Ordering>,
    pattern: SymbolicSparseColMat<usize>,
    analysis: SymbolicCholesky<usize>,
    values: Vec<f64>,
    factor: Vec<f64>,
    scratch: MemBuffer,
}

impl<const N: usize> BlockSystem<N> {
    pub fn new(ordering: Rc<Ordering>) -> Option<Self> {
        let pattern = expanded(&ordering.above, N);
        let analysis =
            factorize_symbolic_cholesky(pattern.as_ref(), Side::Upper, SymmetricOrdering::Identity, Default::default())
                .ok()?;
        let scratch =
            MemBuffer::try_new(analysis.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default())).ok()?;
        let (values, factor) = (vec![0.0; pattern.compute_nnz()], vec![0.0; analysis.len_val()]);
        Some(Self { ordering, pattern, analysis, values, factor, scratch })
    }

    pub fn clear(&mut self) {
        self.values.fill(0.0);
    }

    /// Adds to the block of two poses that are the same or share an edge, and so to its mirror image.
    pub fn add(&mut self, row_pose: usize, column_pose: usize, block: &SMatrix<f64, N, N>) {
        let Some((row, column)) = self.ordering.places[row_pose].zip(self.ordering.places[column_pose]) else { return };
        if row > column {
            return self.add(column_pose, row_pose, &block.transpose());
        }
        let offset = N * self.ordering.above[column].partition_point(|own| *own < row);
        for (span, values) in self.pattern.col_ptr()[N * column..].windows(2).zip(&block.data.0) {
            self.values[span[0] + offset..span[1]].iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
        }
    }

    /// With the diagonal raised by the share `damping`. `None` unless it is positive definite.
    pub fn factorise(&mut self, damping: f64) -> Option<()> {
        let damped = (damping > 0.0).then(|| {
            let (mut values, ends) = (self.values.clone(), &self.pattern.col_ptr()[1..]);
            ends.iter().for_each(|end| values[end - 1] *= 1.0 + damping);
            values
        });
        let matrix = SparseColMatRef::new(self.pattern.as_ref(), damped.as_ref().unwrap_or(&self.values));
        let (plain, stack) = (Default::default(), MemStack::new(&mut self.scratch));
        let factor = self.analysis.factorize_numeric_llt(
            &mut self.factor,
            matrix,
            Side::Upper,
            plain,
            Par::Seq,
            stack,
            Default::default(),
        );
        factor.ok().map(drop)
    }

    /// By the last factor, for a right-hand side with a block for each pose.
    pub fn solve<const C: usize>(&self, right: &[SMatrix<f64, N, C>]) -> Option<Vec<SMatrix<f64, N, C>>> {
        let mut solution = Mat::zeros(self.pattern.ncols(), C);
        for (place, block) in
            self.ordering.places.iter().zip(right).filter_map(|(place, block)| Some(((*place)?, block)))
        {
            (0..N * C).for_each(|k| solution[(N * place + k % N, k / N)] = block[k]);
        }
        let mut scratch = MemBuffer::try_new(self.analysis.solve_in_place_scratch::<f64>(C, Par::Seq)).ok()?;
        let factor = LltRef::new(&self.analysis, &self.factor);
        factor.solve_in_place_with_conj(Conj::No, solution.as_mut(), Par::Seq, MemStack::new(&mut scratch));
        let block = |place: usize| SMatrix::from_fn(|row, column| solution[(N * place + row, column)]);
        let blocks: Vec<_> = self.ordering.places.iter().map(|place| place.map_or(SMatrix::zeros(), block)).collect();
        blocks.iter().flatten().all(|value| value.is_finite()).then_some(blocks)
    }
}
