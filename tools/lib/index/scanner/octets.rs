//! The scan of a long text with the default scheme, whose probes are made and looked up eight at a time.

use super::{Found, Groups, PAGE_KMERS, Scanner, pages};
use crate::Result;
use crate::index::finder::BATCH;
use crate::index::finder::octets::{MOST_PROBES, OctetFinder};
use crate::index::finder::short_probe::{MOST_POSITIONS, ShortProbe};
use crate::kmer::lanes::{Avx2, OCTET, in_lanes};
use crate::kmer::splitter::Splitter;
use std::ops::Range;

/// With fewer bases than this for each shard, most lanes would be empty.
const LEAST_BASES_PER_SHARD: usize = 16;
/// The probes that are made before any is filed.
const STAGED: usize = 16 * OCTET;

impl<'a> Scanner<'a> {
    /// Does the work of [`Scanner::scan_plainly`] with `bits` bits of groups. `None` if the index or the range is not
    /// suited to it.
    pub(super) fn scan_in_octets(
        &mut self,
        text: &[u8],
        range: Range<usize>,
        bits: u32,
        take: &mut dyn FnMut(Found<'_, 'a>),
    ) -> Option<Result<()>> {
        let bases_per_shard = range.len().min(MOST_POSITIONS) >> self.index.shard_bits;
        let mut finder = self.octets.take_if(|_| bases_per_shard >= LEAST_BASES_PER_SHARD)?;
        let scanned = self.scan_with(&mut finder, text, range, bits, take);
        self.octets = Some(finder);
        Some(scanned)
    }

    fn scan_with(
        &mut self,
        finder: &mut OctetFinder<'a>,
        text: &[u8],
        range: Range<usize>,
        bits: u32,
        take: &mut dyn FnMut(Found<'_, 'a>),
    ) -> Result<()> {
        let mut origin = range.start;
        let mut grouped_bytes = 0;
        for page in pages(range.clone()) {
            self.split(text, page.clone(), take);
            file_probes(&self.splitter, (page.start - origin) as u32, bits, &mut self.groups, finder.avx2);
            grouped_bytes += self.splitter.count() * size_of::<ShortProbe>();
            let tags_run_out = page.end + PAGE_KMERS - origin > MOST_POSITIONS;
            if grouped_bytes >= self.grouped_bytes || tags_run_out || page.end == range.end {
                self.find_with(finder, bits, origin, take)?;
                grouped_bytes = 0;
                origin = page.end;
            }
        }
        Ok(())
    }

    /// Looks up and empties the groups, whose positions count from `origin`.
    fn find_with(
        &mut self,
        finder: &mut OctetFinder<'a>,
        bits: u32,
        origin: usize,
        take: &mut dyn FnMut(Found<'_, 'a>),
    ) -> Result<()> {
        let index = self.index;
        self.groups.drain(bits, |group| {
            for probes in bytemuck::cast_slice(group).chunks(MOST_PROBES) {
                take(Found::Hits(finder.find(probes, bits, 2 * origin as u64)?));
                for probes in finder.left_out.chunks(BATCH) {
                    take(Found::Hits(self.finder.find(probes, index.layers, |route| index.partition_of(route))?));
                }
            }
            Ok(())
        })
    }
}

/// Files the super-k-mers of the page that starts at `origin`.
fn file_probes(splitter: &Splitter, origin: u32, bits: u32, groups: &mut Groups, avx2: Avx2) {
    in_lanes!(
        avx2,
        #[inline(always)]
        || {
            let mut staged = [ShortProbe::default(); STAGED];
            for first in (0..splitter.count()).step_by(STAGED) {
                let count = (splitter.count() - first).min(STAGED);
                for (number, octet) in staged.as_chunks_mut().0[..count.div_ceil(OCTET)].iter_mut().enumerate() {
                    *octet = ShortProbe::of_octet(&splitter.octet(first + number * OCTET, avx2), origin);
                }
                for probe in &staged[..count] {
                    groups.push(probe.key(), bits, &bytemuck::cast::<_, [u64; 2]>(*probe));
                }
            }
        },
    );
}
