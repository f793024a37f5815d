//! Where patterns come from: arguments, sequence files, and lists with one pattern per line.

use crate::error::Context;
use crate::fm::is_iupac;
use crate::seqio::{Chunk, ChunkOptions, Chunks, Input, SequenceFormat, Text, decompress_ahead};
use crate::{Error, Result};
use std::io::BufRead;

/// The start of a file that is looked at to tell a list from sequences. Comments may fill some of it.
const START_BYTES: usize = 4096;

/// Some patterns, for one thread to work on.
pub enum PatternJob<'a> {
    /// Those of `--pattern`.
    Arguments(&'a [String]),
    /// Whole records of a sequence file.
    Records(&'a Input, Chunk),
    /// Whole lines of a list.
    Lines { input: &'a Input, text: Vec<u8>, lines_before: u64 },
}

impl PatternJob<'_> {
    /// Calls `visit` with the number, the id and the letters of each pattern.
    pub fn for_each(&self, mut visit: impl FnMut(u64, &[u8], &[u8]) -> Result<()>) -> Result<()> {
        match self {
            Self::Arguments(patterns) => {
                (1..).zip(*patterns).try_for_each(|(number, text)| visit(number, text.as_bytes(), text.as_bytes()))
            }
            Self::Records(_, chunk) => {
                let mut number = chunk.records_before();
                chunk.for_each(|record| {
                    number += 1;
                    match record.id() {
                        [] => visit(number, number.to_string().as_bytes(), record.sequence),
                        id => visit(number, id, record.sequence),
                    }
                })
            }
            Self::Lines { text, lines_before, .. } => (lines_before + 1..)
                .zip(text.split(|&byte| byte == b'\n'))
                .try_for_each(|(number, line)| listed(line).try_for_each(|letters| visit(number, letters, letters))),
        }
    }

    /// Names pattern `number` for a message.
    pub fn place(&self, number: u64, id: &[u8]) -> String {
        let id = abridged(id);
        match self {
            Self::Arguments(_) => format!("--pattern {id}"),
            Self::Records(input, _) => format!("{input}: record {number} ({id})"),
            Self::Lines { input, .. } => format!("{input}: line {number} ({id})"),
        }
    }
}

fn abridged(id: &[u8]) -> String {
    const SHOWN: usize = 60;
    format!("{}{}", id[..id.len().min(SHOWN)].escape_ascii(), if id.len() > SHOWN { "..." } else { "" })
}

/// The first field of each line that is not blank or a comment.
fn listed(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let lines = text.split(|&byte| byte == b'\n' || byte == b'\r');
    let fields = lines.filter_map(|line| line.trim_ascii_start().split(|&byte| matches!(byte, b'\t' | b' ')).next());
    fields.filter(|field| !matches!(field, [] | [b'#', ..]))
}

enum OpenInput {
    Records(Box<Chunks>),
    Lines { text: Text, lines_read: u64 },
}

/// The jobs of a run, in order.
pub struct PatternJobs<'a> {
    arguments: Option<&'a [String]>,
    inputs: std::slice::Iter<'a, Input>,
    open: Option<(&'a Input, OpenInput)>,
    options: ChunkOptions,
}

impl<'a> PatternJobs<'a> {
    /// The jobs of `arguments`, and then those of `inputs`.
    pub fn new(arguments: &'a [String], inputs: &'a [Input], options: ChunkOptions) -> Self {
        Self { arguments: Some(arguments), inputs: inputs.iter(), open: None, options }
    }

    /// The next job, or `None` after the last.
    pub fn next(&mut self) -> Result<Option<PatternJob<'a>>> {
        if let Some(arguments) = self.arguments.take() {
            return Ok(Some(PatternJob::Arguments(arguments)));
        }
        loop {
            match &mut self.open {
                Some((input, OpenInput::Records(chunks))) => {
                    let mut chunk = Chunk::default();
                    if chunks.next(&mut chunk)? {
                        return Ok(Some(PatternJob::Records(input, chunk)));
                    }
                }
                Some((input, OpenInput::Lines { text, lines_read })) => {
                    let lines = whole_lines(text, &self.options).at(*input)?;
                    let lines_before = *lines_read;
                    *lines_read += memchr::memchr_iter(b'\n', &lines).count() as u64;
                    if !lines.is_empty() {
                        return Ok(Some(PatternJob::Lines { input, text: lines, lines_before }));
                    }
                }
                None => {}
            }
            self.open = None;
            let Some(input) = self.inputs.next() else { return Ok(None) };
            self.open = Some((input, self.reader(input)?));
        }
    }

    fn reader(&self, input: &Input) -> Result<OpenInput> {
        let mut text = decompress_ahead(
            input,
            self.options.window_limit,
            self.options.progress.clone(),
            &self.options.read_ahead,
        )?;
        let start = text.peek(START_BYTES)?;
        let starts_with_pattern = listed(start).next().is_some_and(|field| field.iter().copied().all(is_iupac));
        // The first word of an EMBL file, or of the banner before GenBank records, may read as a pattern.
        let is_flat_file =
            start.starts_with(b"ID   ") || matches!(SequenceFormat::detect(start), Ok(Some(SequenceFormat::GenBank)));
        if starts_with_pattern && !is_flat_file {
            return Ok(OpenInput::Lines { text, lines_read: 0 });
        }
        Ok(OpenInput::Records(Box::new(Chunks::from_text(text, self.options.clone())?)))
    }
}

/// About a chunk of text, up to a line's end.
fn whole_lines(text: &mut Text, options: &ChunkOptions) -> Result<Vec<u8>> {
    let mut lines = Vec::new();
    loop {
        let buffered = text.fill_buf()?;
        let short = options.chunk_bytes.saturating_sub(lines.len()).min(buffered.len());
        let end = memchr::memchr2(b'\n', b'\r', &buffered[short..]).map(|end| short + end + 1);
        let taken = end.unwrap_or(buffered.len());
        lines.extend_from_slice(&buffered[..taken]);
        text.consume(taken);
        if end.is_some() || taken == 0 {
            return Ok(lines);
        } else if lines.len().saturating_sub(options.chunk_bytes) > options.record_limit {
            return Err(Error::memory("a line is longer than the memory budget allows; raise --memory"));
        }
    }
}
