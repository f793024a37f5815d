//! The sequences of a query: files, or letters in memory.
//!
//! Letters are written out as FASTA, so that they take the same way through a query as a file does.

use crate::Result;
use crate::seqio::Input;
use std::path::PathBuf;

/// Letters are kept in inputs of about this size, so that no buffer is ever copied to grow. It is just under a query's
/// largest chunk, so an input is one chunk.
const INPUT_BYTES: usize = 4000 << 10;

/// Sequences to look up, in order.
///
/// ```
/// let in_files = obi::Sequences::files(["tests/fixtures/reads.fa"]);
/// let mut in_memory = obi::Sequences::from_iter(["GATTACA", "ACGTNNACGT"]);
/// in_memory.push(b"ggcc");
/// ```
#[derive(Clone, Default)]
pub struct Sequences {
    paths: Vec<PathBuf>,
    full_inputs: Vec<Input>,
    /// The FASTA that is not yet an input.
    text: Vec<u8>,
    pushed: u64,
    /// How many of those are in the full inputs.
    pushed_before_text: u64,
}

impl Sequences {
    /// The records of FASTA, FASTQ, GenBank or BAM files, of lists of k-mers, or of folders of them, compressed or not.
    pub fn files(paths: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        Self { paths: paths.into_iter().map(Into::into).collect(), ..Self::default() }
    }

    /// Adds a sequence, whose id is empty. As in a file, a k-mer with anything but A, C, G, T and U is left out.
    pub fn push(&mut self, letters: &[u8]) {
        if self.text.len() + letters.len() > INPUT_BYTES {
            self.end_input();
        }
        self.text.extend_from_slice(b">\n");
        // A line feed or a `>` must not start a record of its own.
        self.text.extend(letters.iter().map(|&letter| if letter.is_ascii_alphabetic() { letter } else { b'N' }));
        self.text.push(b'\n');
        self.pushed += 1;
    }

    fn end_input(&mut self) {
        if !self.text.is_empty() {
            // A message counts records from the start of their input.
            let name = match std::mem::replace(&mut self.pushed_before_text, self.pushed) {
                0 => "the sequences".to_owned(),
                before => format!("the sequences after the first {before}"),
            };
            self.full_inputs.push(Input::from_bytes(name, &self.text[..]));
            self.text.clear();
        }
    }

    /// No path at all is no input, where a tool would read standard input.
    pub(super) fn into_inputs(mut self) -> Result<Vec<Input>> {
        self.end_input();
        let mut inputs = if self.paths.is_empty() { Vec::new() } else { Input::resolve(&self.paths, None)? };
        inputs.append(&mut self.full_inputs);
        Ok(inputs)
    }
}

impl<S: AsRef<[u8]>> FromIterator<S> for Sequences {
    fn from_iter<I: IntoIterator<Item = S>>(sequences: I) -> Self {
        let mut all = Self::default();
        sequences.into_iter().for_each(|letters| all.push(letters.as_ref()));
        all
    }
}

impl std::fmt::Debug for Sequences {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Sequences").field("paths", &self.paths).finish_non_exhaustive()
    }
}
