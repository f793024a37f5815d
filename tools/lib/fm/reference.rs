//! Turns the records of a reference into the text to index, and remembers where each segment came from.

use super::pattern::{all_bases, base_of, is_base};
use bytemuck::{Pod, Zeroable};

/// Closes each segment. Its two low bits are those of A, which is how a line stores it.
pub const SEPARATOR: u8 = 4;

/// Letters are tested this many at a time, so that a rare N sends only a few of them down the slow path.
const TESTED_LETTERS: usize = 512;

/// A run of ACGT in a record.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Segment {
    /// Where it starts in the text.
    pub position: u64,
    pub record: u64,
    /// Where it starts in its record.
    pub offset: u64,
}

/// How much a reference holds, which is all that the size and the memory of its index depend on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct Census {
    /// Sequences, empty ones included.
    pub records: u64,
    /// Letters of any kind, N included.
    pub letters: u64,
    /// Letters that are A, C, G, T or U.
    pub bases: u64,
    /// Unbroken runs of bases. The key in reports is the released one.
    #[serde(rename = "pieces")]
    pub segments: u64,
    /// The length of all the records' names.
    pub name_bytes: u64,
}

impl Census {
    /// The length of the text, in which each segment has a separator.
    pub fn rows(&self) -> u64 {
        self.bases + self.segments
    }

    /// The memory of a [`Reference`] that keeps its content.
    pub fn bytes(&self) -> u64 {
        self.rows() + self.segments * size_of::<Segment>() as u64 + self.record_bytes()
    }

    /// The size of the records' names, of where those end, and of the records' lengths.
    pub(super) fn record_bytes(&self) -> u64 {
        self.name_bytes + self.records * 2 * size_of::<u64>() as u64
    }
}

/// The text, and what leads from a position in it back to a record.
#[derive(Default)]
pub(super) struct Content {
    pub text: Vec<u8>,
    pub segments: Vec<Segment>,
    pub names: Vec<u8>,
    pub name_ends: Vec<u64>,
    pub lengths: Vec<u64>,
}

/// A reference as it is read.
pub struct Reference {
    census: Census,
    content: Option<Content>,
    /// The letters of the current record so far.
    offset: u64,
    in_segment: bool,
}

impl Default for Reference {
    fn default() -> Self {
        Self { census: Census::default(), content: Some(Content::default()), offset: 0, in_segment: false }
    }
}

impl Reference {
    /// What has been read so far.
    pub fn census(&self) -> Census {
        self.census
    }

    /// Frees the content and from now on only counts, to tell what a reference that does not fit would need.
    pub fn count_only(&mut self) {
        self.content = None;
    }

    /// Ends the current record, and starts another.
    pub fn start_record(&mut self, name: &[u8]) {
        self.in_segment = false;
        self.offset = 0;
        self.census.records += 1;
        self.census.name_bytes += name.len() as u64;
        if let Some(content) = &mut self.content {
            content.names.extend_from_slice(name);
            content.name_ends.push(self.census.name_bytes);
            content.lengths.push(0);
        }
    }

    /// Adds letters to the current record.
    pub fn extend(&mut self, letters: &[u8]) {
        for letters in letters.chunks(TESTED_LETTERS) {
            if all_bases(letters) {
                self.add_bases(letters);
                continue;
            }
            for run in letters.chunk_by(|&a, &b| is_base(a) == is_base(b)) {
                if is_base(run[0]) { self.add_bases(run) } else { self.add_gap(run.len() as u64) }
            }
        }
    }

    fn add_bases(&mut self, bases: &[u8]) {
        let opens = !std::mem::replace(&mut self.in_segment, true);
        if let Some(Content { text, segments, .. }) = &mut self.content {
            if opens {
                let record = self.census.records - 1;
                segments.push(Segment { position: text.len() as u64, record, offset: self.offset });
            } else {
                // The segment goes on, so its separator moves to the new end.
                text.pop();
            }
            text.extend(bases.iter().map(|&letter| base_of(letter)));
            text.push(SEPARATOR);
        }
        self.census.segments += u64::from(opens);
        self.census.bases += bases.len() as u64;
        self.lengthen(bases.len() as u64);
    }

    /// Adds letters that nothing matches.
    pub(super) fn add_gap(&mut self, letters: u64) {
        self.in_segment = false;
        self.lengthen(letters);
    }

    fn lengthen(&mut self, letters: u64) {
        self.census.letters += letters;
        self.offset += letters;
        if let Some(length) = self.content.as_mut().and_then(|content| content.lengths.last_mut()) {
            *length = self.offset;
        }
    }

    /// A name that several records have.
    pub fn repeated_name(&self) -> Option<&[u8]> {
        let Content { names, name_ends, .. } = self.content.as_ref()?;
        let name = |record: usize| {
            &names[name_ends[..record].last().map_or(0, |&end| end as usize)..name_ends[record] as usize]
        };
        let mut records: Vec<usize> = (0..name_ends.len()).collect();
        records.sort_unstable_by_key(|&record| name(record));
        records.windows(2).find(|pair| name(pair[0]) == name(pair[1])).map(|pair| name(pair[0]))
    }

    /// The text so far, or nothing if it is not kept.
    pub(super) fn text(&self) -> &[u8] {
        self.content.as_ref().map_or(&[], |content| &content.text)
    }

    /// The content, unless it was only counted.
    pub(super) fn finish(self) -> Option<Content> {
        self.content
    }
}
