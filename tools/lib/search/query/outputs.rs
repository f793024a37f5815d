//! The files that a query writes: those of reads, each encoded as its name says, and then the table.
//!
//! Threads encode their own chunks. Each makes a stream of its own, and in all these formats streams end to end are
//! one valid file. Only BAM needs more: a header before the first, and an empty block after the last.

use super::filter::Filter;
use super::rows::ResultFormat;
use super::settings::Query;
use crate::runtime::output::Output;
use crate::runtime::pipeline::Weigh;
use crate::seqio::BamHeader;
use crate::{Error, Result};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

/// The level of zstd, bzip2 and BAM. It is low, so that compressing keeps up with the lookups.
const LEVEL: u32 = 3;
/// The level of gzip, on libdeflate's scale. It is low for the same reason.
const GZIP_LEVEL: i32 = 2;
/// The fastest preset of xz, which is still slower than the others.
const XZ_PRESET: u32 = 0;

/// The header of the BAM outputs, which is known once the first input has been opened.
pub type HeaderSlot = OnceLock<Arc<BamHeader>>;

/// How a file of reads is written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Encoding {
    /// Text, not compressed.
    Plain,
    /// Text in gzip.
    Gzip,
    /// Text in zstd.
    Zstd,
    /// Text in xz.
    Xz,
    /// Text in bzip2.
    Bzip2,
    /// The records of BAM input as they were stored, in BGZF.
    Bam,
}

impl Encoding {
    /// The encoding that a file's name asks for.
    pub fn of(path: &Path) -> Self {
        match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
            Some("gz") => Self::Gzip,
            Some("zst" | "zstd") => Self::Zstd,
            Some("xz") => Self::Xz,
            Some("bz2") => Self::Bzip2,
            Some("bam" | "ubam") => Self::Bam,
            _ => Self::Plain,
        }
    }

    /// Makes one stream of `records`.
    pub fn encode(self, records: Vec<u8>) -> Result<Vec<u8>> {
        fn through<W: Write>(mut encoder: W, records: &[u8]) -> Result<W> {
            Ok(encoder.write_all(records).map(|()| encoder)?)
        }
        Ok(match self {
            Self::Plain => records,
            Self::Gzip => gzip(&records),
            Self::Zstd => {
                let mut encoder = zstd::bulk::Compressor::new(LEVEL as i32)?;
                encoder.include_checksum(true)?;
                encoder.compress(&records)?
            }
            Self::Xz => through(liblzma::write::XzEncoder::new(Vec::new(), XZ_PRESET), &records)?.finish()?,
            Self::Bzip2 => {
                through(bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::new(LEVEL)), &records)?.finish()?
            }
            Self::Bam => {
                let mut encoder = through(bgzf_encoder(), &records)?;
                // Finishing would add the block that ends a file.
                encoder.flush()?;
                encoder.into_inner()
            }
        })
    }
}

/// The records are all at hand, which lets libdeflate compress them faster than a streaming encoder could.
fn gzip(records: &[u8]) -> Vec<u8> {
    let level = libdeflater::CompressionLvl::new(GZIP_LEVEL).expect("libdeflate has levels up to 12");
    let mut compressor = libdeflater::Compressor::new(level);
    let mut stream = vec![0; compressor.gzip_compress_bound(records.len())];
    let bytes = compressor.gzip_compress(records, &mut stream).expect("the bound is room enough");
    stream.truncate(bytes);
    stream.shrink_to_fit();
    stream
}

fn bgzf_encoder() -> noodles_bgzf::io::Writer<Vec<u8>> {
    use noodles_bgzf::io::writer::{Builder, CompressionLevel};
    let level = CompressionLevel::new(LEVEL as u8).unwrap_or_default();
    Builder::default().set_compression_level(level).build_from_writer(Vec::new())
}

/// The first of the files of reads that is to be BAM.
pub fn bam_file(filter: &Filter) -> Option<&PathBuf> {
    filter.files().find(|path| Encoding::of(path) == Encoding::Bam)
}

/// Bytes for one of the query's outputs.
pub struct OutputBytes {
    /// The output's place among all.
    pub place: usize,
    /// Ready to be written, and compressed if need be.
    pub bytes: Vec<u8>,
}

impl Weigh for OutputBytes {
    fn weight(&self) -> usize {
        self.bytes.capacity()
    }
}

struct EncodedOutput {
    output: Output,
    encoding: Encoding,
}

/// The open outputs of a query.
pub struct QueryOutputs<'a> {
    files: Vec<EncodedOutput>,
    bam_header: &'a HeaderSlot,
}

impl<'a> QueryOutputs<'a> {
    /// Fails at once if a file cannot be written, before any work is done.
    pub fn create(query: &Query, bam_header: &'a HeaderSlot) -> Result<Self> {
        let mut files = Vec::new();
        for path in query.filter.files() {
            files.push(EncodedOutput { output: Output::create(Some(path))?, encoding: Encoding::of(path) });
        }
        if let Some(path) = query.table.as_ref().filter(|_| query.format != ResultFormat::Packed) {
            files.push(EncodedOutput { output: Output::create(Some(path))?, encoding: Encoding::Plain });
        }
        Ok(Self { files, bam_header })
    }

    /// Appends to one of the files.
    pub fn write(&mut self, OutputBytes { place, bytes }: OutputBytes) -> Result<()> {
        let EncodedOutput { output, encoding } = &mut self.files[place];
        if *encoding == Encoding::Bam && output.written() == 0 {
            let header =
                self.bam_header.get().ok_or_else(|| Error::failure("there is no BAM input to write as BAM"))?;
            output.write_all(&encoding.encode(header.stored.clone())?)?;
        }
        Ok(output.write_all(&bytes)?)
    }

    /// Ends the files and gives them their names.
    pub fn commit(mut self) -> Result<()> {
        for place in 0..self.files.len() {
            let file = &self.files[place];
            let bytes = match file.encoding {
                Encoding::Bam => bgzf_encoder().finish()?,
                // A compressed file with no records still needs a stream.
                encoding if file.output.written() == 0 => encoding.encode(Vec::new())?,
                _ => continue,
            };
            self.write(OutputBytes { place, bytes })?;
        }
        Output::commit_all(self.files.into_iter().map(|file| file.output))
    }
}
