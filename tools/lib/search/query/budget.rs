//! Shares a query's memory budget between its threads, its decoders and a long record.
//!
//! Threads take up to half, and chunks shrink until they fit. A long record may take three eighths, and decoders the
//! last eighth.

use super::outputs::bam_file;
use super::rows::ResultFormat;
use super::settings::Query;
use crate::index::scanner::GROUPED_BYTES;
use crate::runtime::Resources;
use crate::runtime::memory::MIB;
use crate::runtime::progress::Progress;
use crate::runtime::report::Plan;
use crate::seqio::{ChunkOptions, Input, ReadAhead};

/// Large chunks let the scanner group many lookups.
pub const CHUNK_BYTES: usize = 16 << 20;
/// More than this pays only with an index that is several times as large, and only while each thread has several chunks.
const USUAL_CHUNK_BYTES: usize = 4 << 20;
const INDEX_BYTES_PER_CHUNK_BYTE: u64 = 4;
const CHUNKS_PER_THREAD: u64 = 4;
/// One read of the input, below which a smaller chunk would save nothing.
const LEAST_CHUNK_BYTES: usize = 128 << 10;
/// A thread's splitter, finder and stack.
const THREAD_FIXED_BYTES: u64 = 3 * MIB;
/// The text of a page in the formats that have something for each position.
const POSITIONS_BYTES: u64 = 10 * MIB;
/// A record is held as it was read, with its lines joined, and in its batch.
const RECORD_COPIES: u64 = 3;
/// Reads that are written out again are held when sorted, when compressed, and while they wait their turn.
const OUTPUT_COPIES: u64 = 3;
/// The probes of one minimizer window of text: two super-k-mers of up to 32 bytes, in vectors that grow by doubling.
const PROBE_BYTES_PER_WINDOW: u64 = 128;
/// The runs of rows that a byte of text gives among related samples, where most k-mers have a row of their own. They are
/// held as they are found, as they are sorted and in their batch.
const RUN_BYTES_PER_BYTE: u64 = 32;
/// What each sample takes while one record is written: its sums, its place in the list and its text.
const BYTES_PER_SAMPLE: u64 = 128;
/// What is kept of each record: its place in the chunk and the batch, its tally and its row.
const BYTES_PER_RECORD: usize = 160;

/// The sizes that a query works with.
pub struct Budget {
    /// The threads and the memory that the run takes.
    pub plan: Plan,
    /// A chunk ends at this many records, so that what is kept of each does not outgrow the chunk.
    pub most_records: usize,
    /// And at about this size.
    pub chunk_bytes: usize,
    record_limit_bytes: u64,
    window_limit_bytes: u64,
    read_ahead_bytes: u64,
}

impl Budget {
    /// The largest chunks that let all threads run, or else as many threads as the smallest chunks allow.
    pub fn new(query: &Query, resources: &Resources) -> Self {
        let spare_bytes = resources.spare();
        let all_threads_fit =
            |chunk_bytes| resources.threads as u64 * thread_bytes(query, chunk_bytes) <= spare_bytes / 2;
        let mut chunk_bytes = query.chunk_bytes.min(useful_chunk_bytes(query, resources.threads));
        while chunk_bytes > LEAST_CHUNK_BYTES && !all_threads_fit(chunk_bytes) {
            chunk_bytes /= 2;
        }
        let bytes_per_thread = thread_bytes(query, chunk_bytes);
        let threads = resources.less(spare_bytes / 2).streaming_plan(0, bytes_per_thread).threads;
        let least_bytes = 2 * thread_bytes(query, LEAST_CHUNK_BYTES);
        let name_bytes = query.index.name_bytes();
        let left_by_threads = (spare_bytes / 2).saturating_sub(threads as u64 * bytes_per_thread);
        let read_ahead_bytes = ReadAhead::planned_bytes(&query.inputs, threads, left_by_threads);
        let peak_bytes = threads as u64 * bytes_per_thread + read_ahead_bytes;
        let plan = Plan::new(threads, peak_bytes, least_bytes).holding(name_bytes, name_bytes);

        let files = query.pairing.files() as u64;
        let long_record_copies = RECORD_COPIES + u64::from(query.filter.is_on()) + stored_copies(query);

        Self {
            plan: Plan { mapped_bytes: query.index.bytes(), ..plan },
            most_records: chunk_bytes.max(LEAST_CHUNK_BYTES) / BYTES_PER_RECORD,
            chunk_bytes,
            record_limit_bytes: spare_bytes * 3 / 8 / long_record_copies / files,
            window_limit_bytes: spare_bytes / 8 / files,
            read_ahead_bytes,
        }
    }

    /// How each input is to be read.
    pub fn chunk_options(&self, progress: Progress) -> ChunkOptions {
        ChunkOptions {
            chunk_bytes: self.chunk_bytes,
            record_limit: self.record_limit_bytes as usize,
            window_limit: self.window_limit_bytes,
            progress,
            read_ahead: ReadAhead::new(self.plan.threads, self.read_ahead_bytes),
        }
    }

    /// A chunk above this size holds a record that is too long for a thread's own share.
    pub fn long_chunk_bytes(&self) -> usize {
        2 * self.chunk_bytes.max(LEAST_CHUNK_BYTES)
    }

    /// The output that may wait for its turn: a chunk's worth for each thread but the one whose turn it is.
    pub fn backlog_bytes(&self) -> u64 {
        (self.plan.threads as u64 - 1) * self.chunk_bytes as u64
    }
}

/// The largest chunk that makes this query faster.
fn useful_chunk_bytes(query: &Query, threads: usize) -> usize {
    // The runs of many samples take far more memory than their text.
    if query.index.samples.len() > 1 && query.table.is_some() {
        return USUAL_CHUNK_BYTES;
    }
    let by_index = query.index.bytes() / INDEX_BYTES_PER_CHUNK_BYTE;
    let by_input =
        Input::total_size(&query.inputs).map_or(u64::MAX, |bytes| bytes / (CHUNKS_PER_THREAD * threads as u64));
    1 << by_index.min(by_input).max(USUAL_CHUNK_BYTES as u64).ilog2()
}

/// The bytes of probes that a thread groups at once, which are about those of a chunk of reads.
pub fn grouped_bytes(chunk_bytes: usize) -> usize {
    GROUPED_BYTES.max(chunk_bytes)
}

/// A record that is to be written as BAM is also held as it was stored.
fn stored_copies(query: &Query) -> u64 {
    u64::from(bam_file(&query.filter).is_some())
}

/// What one thread takes for chunks of this size.
fn thread_bytes(query: &Query, chunk_bytes: usize) -> u64 {
    let chunk_bytes = chunk_bytes.max(LEAST_CHUNK_BYTES) as u64;
    let params = &query.index.params;
    let writes_sequences = query.filter.is_on() || query.format == ResultFormat::Fasta;
    let copies = RECORD_COPIES + stored_copies(query) + if writes_sequences { OUTPUT_COPIES } else { 0 };
    // The stretches that a round looks up are one more copy, and how far each read has come is up to another.
    let copies = copies + 2 * u64::from(query.format == ResultFormat::None);
    let text_bytes = copies * query.pairing.files() as u64 * chunk_bytes;

    let all_probe_bytes = PROBE_BYTES_PER_WINDOW * chunk_bytes / u64::from(params.scheme.window() + 1);
    let probe_bytes = all_probe_bytes.min(3 * grouped_bytes(chunk_bytes as usize) as u64 / 2);
    let has_samples = query.index.samples.len() > 1 && query.table.is_some();
    let run_bytes = if has_samples {
        RUN_BYTES_PER_BYTE * chunk_bytes + BYTES_PER_SAMPLE * query.index.samples.len() as u64
    } else {
        0
    };
    let has_positions = query.detail || query.format == ResultFormat::Kmers || params.layout.window > 1;
    let position_bytes = if has_positions { POSITIONS_BYTES } else { 0 };
    THREAD_FIXED_BYTES + text_bytes + probe_bytes + run_bytes + position_bytes
}
