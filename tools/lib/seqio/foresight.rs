//! Scans a portion of text before the portions that come before it have been.
//!
//! Where a record starts can be known only from the start of the file: a quality may begin with `@`, and FASTQ may be
//! wrapped from any record on. So this is a guess. The input's own scanner later reads up to the guessed place, and
//! adopts the result only if it finds itself in the state that was assumed. Otherwise it scans the text itself. Thus no
//! guess can change a base or an error, and the input's scanner reads only about one record per portion.

use super::bases::{Bases, Mask, Segment};
use super::buffer::{BufferPool, Portion};
use super::kernel::is_line_end;
use super::scanner::{self, TextScanner};
use crate::kmer::simd::Simd;
use std::ops::Range;
use std::sync::Arc;

/// A line of FASTA that is longer than this is taken for sequence, and not for the rest of a header.
const HEADER_BYTES: usize = 1024;

/// So much of the line after a header must look like a sequence.
const TESTED_LETTERS: usize = 32;

/// A portion, with what could be found in it alone.
pub(super) struct Foreseen {
    pub portion: Portion,
    pub letters: Option<Letters>,
    pub records: Option<Records>,
}

/// Plain letters near the start of a portion, which are bases if a FASTA record goes on there.
pub(super) struct Letters {
    pub text: Range<usize>,
    pub bases: Segment,
}

/// What the rest of a portion holds, if a record starts at `start`.
pub(super) struct Records {
    pub start: usize,
    pub bases: Segment,
    /// The bases after those, whose qualities have not come yet.
    pub unrated: Vec<u8>,
    /// The scanner and the mask as they are at the portion's end.
    pub scanner: TextScanner,
    pub mask: Option<Mask>,
}

/// How the portions of one input are scanned.
#[derive(Clone, Copy)]
pub(super) struct Foresight {
    pub simd: Simd,
    pub mask: Option<Mask>,
    /// Whether the input starts as FASTA, whose records may be much longer than a portion.
    pub is_fasta: bool,
}

impl Foresight {
    pub fn scan(self, portion: Portion, pool: &BufferPool) -> Foreseen {
        let text = portion.text();
        let mut bases = Bases::new(pool.take());
        let mut letters = 0..0;
        if self.is_fasta {
            letters.start = memchr::memchr2(b'\n', b'\r', &text[..text.len().min(HEADER_BYTES)]).unwrap_or(0);
            letters.end = scanner::plain_letters(self.simd, text, letters.start, &mut bases);
        }
        let letter_count = bases.len();
        let mut mask = self.mask;
        let mut scanner = TextScanner::new(self.simd);
        let start = likely_record(text, letters.end)
            .filter(|&start| bases.scan(&mut scanner, &text[start..], mask.as_mut()).is_ok());

        let rated_count = bases.rated_len();
        let unrated = bases.unrated().to_vec();
        let buffer = Arc::new(bases.into_buffer());
        let segment = |range| Segment { buffer: buffer.clone(), range };
        Foreseen {
            letters: (letter_count > 0).then(|| Letters { text: letters, bases: segment(0..letter_count) }),
            records: start.map(|start| Records {
                start,
                bases: segment(letter_count..rated_count),
                unrated,
                scanner,
                mask,
            }),
            portion,
        }
    }
}

/// The first line from `from` on that starts as a header does, and is followed by one that starts as a sequence does.
/// A quality that starts like a header is followed by a header, unless it is wrapped.
fn likely_record(text: &[u8], from: usize) -> Option<usize> {
    let marks = memchr::memchr2_iter(b'>', b'@', &text[from..]).map(|offset| from + offset);
    marks.filter(|&at| at > 0 && is_line_end(text[at - 1])).find(|&at| {
        let next_line =
            text[at..].iter().skip_while(|&&byte| !is_line_end(byte)).skip_while(|&&byte| is_line_end(byte));
        let mut start = next_line.take_while(|&&byte| !is_line_end(byte)).take(TESTED_LETTERS);
        start.all(|byte| b"ACGTUNRYKMSWBDHV-".contains(&byte.to_ascii_uppercase()))
    })
}
