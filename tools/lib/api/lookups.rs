//! Many lookups at once, on several threads: of lone k-mers, and of every position of a long sequence.
//!
//! The result is one table of counts. It is cut into parts, and each thread fills the part that it has taken.

use super::index::Index;
use super::run::RunOptions;
use crate::Result;
use crate::error::Context;
use crate::index::scanner::{PAGE_KMERS, Scanner};
use crate::runtime::Resources;
use crate::runtime::pipeline::Pipeline;
use crate::runtime::report::Plan;

/// The counts in a part of a table of lone k-mers, which takes a thread about a millisecond.
const PART_COUNTS: usize = 8 << 10;
/// The positions in a part of a sequence: about as many k-mers as the scanner groups at once.
const PART_POSITIONS: usize = 32 * PAGE_KMERS;
/// Nothing is written, so any backlog will do that lets the threads run ahead of the slowest.
const BACKLOG_BYTES: u64 = 1 << 20;

/// Fills a part of a table, given the place of its first cell.
type FillPart<'a, T> = dyn Fn(usize, &mut [T]) -> Result<()> + Sync + 'a;

impl Index {
    /// [`Index::count`] for each of many k-mers.
    ///
    /// ```
    /// let index = obi::Index::open("tests/fixtures/v1/dense.obi")?;
    /// let kmers = ["GATTACAGATTACCATGCTAG", "GGGGGGGGGGGGGGGGGGGGG"];
    /// assert_eq!(index.count_many(&kmers, &obi::RunOptions::new())?, [2, 0]);
    /// # Ok::<(), obi::Error>(())
    /// ```
    pub fn count_many(&self, kmers: &[impl AsRef<[u8]> + Sync], run: &RunOptions) -> Result<Vec<u64>> {
        rows_of_kmers(kmers.len(), 1, run, &|kmer, row| {
            row[0] = self.count(kmers[kmer].as_ref())?;
            Ok(())
        })
    }

    /// [`Index::sample_counts`] for each of many k-mers: a row per k-mer and a column per sample, row after row.
    ///
    /// ```
    /// let index = obi::Index::open("tests/fixtures/v1/merged.obi")?;
    /// let kmers = ["GATTACAGATTACCATGCTAG", "GGGGGGGGGGGGGGGGGGGGG"];
    /// let matrix = index.matrix(&kmers, &obi::RunOptions::new())?;
    /// assert_eq!(matrix[..2], index.sample_counts(kmers[0].as_bytes())?);
    /// assert_eq!(matrix[2..], [0, 0]);
    /// # Ok::<(), obi::Error>(())
    /// ```
    pub fn matrix(&self, kmers: &[impl AsRef<[u8]> + Sync], run: &RunOptions) -> Result<Vec<u64>> {
        rows_of_kmers(kmers.len(), self.0.samples.len(), run, &|kmer, row| self.fill_row(kmers[kmer].as_ref(), row))
    }

    /// [`Index::counts`] on several threads, for a sequence as long as a chromosome.
    ///
    /// ```
    /// let index = obi::Index::open("tests/fixtures/v1/dense.obi")?;
    /// let counts = index.counts_with(b"NGGATTACAGATTACCATGCTAG", &obi::RunOptions::new())?;
    /// assert_eq!(counts, [None, Some(0), Some(2)]);
    /// # Ok::<(), obi::Error>(())
    /// ```
    pub fn counts_with(&self, sequence: &[u8], run: &RunOptions) -> Result<Vec<Option<u64>>> {
        let positions = sequence.len().saturating_sub(self.k() - 1);
        run.call(|resources| {
            table(positions, PART_POSITIONS, resources, &|first, counts| {
                Scanner::new(&self.0).counts(sequence, first..first + counts.len(), counts)
            })
        })
    }
}

/// A table with `columns` counts for each of `kmers` k-mers. `fill_row` gets the number of a k-mer, and its zeros.
fn rows_of_kmers(kmers: usize, columns: usize, run: &RunOptions, fill_row: &FillPart<'_, u64>) -> Result<Vec<u64>> {
    run.call(|resources| {
        table(kmers.saturating_mul(columns), PART_COUNTS.next_multiple_of(columns), resources, &|first, counts| {
            let mut rows = (first / columns..).zip(counts.chunks_mut(columns));
            rows.try_for_each(|(kmer, row)| fill_row(kmer, row).at(format_args!("k-mer {} of {kmers}", kmer + 1)))
        })
    })
}

/// Makes a table of `cells` cells, if the budget bears it, and has the threads fill it in parts of `part_cells`.
fn table<T: Clone + Default + Send>(
    cells: usize,
    part_cells: usize,
    resources: &Resources,
    fill: &FillPart<'_, T>,
) -> Result<Vec<T>> {
    // A failed allocation would end the process.
    let bytes = (cells as u64).saturating_mul(size_of::<T>() as u64).min(i64::MAX as u64);
    let threads = resources.threads.min(cells.div_ceil(part_cells)).max(1);
    resources.admit(Plan::new(threads, bytes, bytes))?;
    let mut table = vec![T::default(); cells];
    let mut parts = (0..).step_by(part_cells).zip(table.chunks_mut(part_cells));
    let work =
        |(): &mut (), (first, part): (usize, &mut [T]), _: &mut dyn FnMut(Vec<u8>) -> Result<()>| fill(first, part);
    Pipeline { threads, backlog: BACKLOG_BYTES }.run(|| Ok(parts.next()), || (), work, |_| Ok(()))?;
    Ok(table)
}
