//! Reads sequence files: detection, decompression, pages and record chunks.
//!
//! Bytes rise through layers. An [`Input`] is opened, [`decompress`] makes it plain [`Text`], BAM, GenBank and lists
//! of k-mers are rewritten as FASTQ or FASTA, and one scanner checks that text. [`Pages`] and [`Chunks`] differ only in
//! what they keep of the scanner's findings, so they accept and refuse the same files. The scanner classifies 64 bytes
//! at a time with AVX2, AVX-512 or NEON.
//!
//! Other threads help by guessing: they decompress or scan a later part of the input from where they think that a member
//! or a record starts. One reader still goes through the input in order, and adopts only the guesses that it confirms.

mod bam;
mod bam_notes;
mod bases;
mod buffer;
mod chunks;
mod compressed;
mod compression;
mod detect;
mod foresight;
mod genbank;
mod input;
mod kernel;
mod kmer_list;
mod lookahead;
mod lot;
mod naming;
mod page;
mod pages;
mod parts;
mod plain_file;
mod quality;
mod read_ahead;
mod record;
mod scanner;
mod schedule;
mod text;
mod unicode;

pub use bam_notes::{BamExtras, BamHeader, BamRecord, Mate};
pub use chunks::{ChunkOptions, Chunks, MAX_RECORD_BYTES};
pub use detect::{Extras, SequenceFormat};
pub use input::Input;
pub use naming::listed_paths;
pub use page::{PAGE_BYTES, Page};
pub use pages::{PageOptions, Pages, SOURCE_BYTES};
pub use parts::{Part, for_each_part};
pub use quality::MOST_QUALITY;
pub use read_ahead::ReadAhead;
pub use record::{Chunk, Record};
pub use scanner::{Totals, first_word};
pub use text::{Text, decompress, decompress_ahead};
