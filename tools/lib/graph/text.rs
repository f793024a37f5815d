//! The last step: writes the unitigs as FASTA or GFA.
//!
//! Each thread sorts and spells one shelf at a time. Text is handed on in portions, so a unitig as long as a chromosome
//! takes no more memory than any other.

use super::budget::{Budget, LEAST_THREAD_BYTES};
use super::links::{self, Link};
use super::order::{Finished, SortedShelf};
use super::router::FINISHED;
use super::sets::SetRun;
use super::shelves::Shelves;
use super::unitig::Unitig;
use crate::Result;
use crate::engine::shardwise::EmitText;
use crate::kmer::word::Word;
use crate::runtime::pipeline::Pipeline;
use crate::runtime::progress::Progress;
use crate::runtime::spool::Spool;
use std::io::Write;

/// Text is handed on in portions of about this size.
const PORTION_BYTES: usize = 256 << 10;
/// Room for the record that takes a portion past its size.
const PORTION_SLACK_BYTES: usize = 16 << 10;

/// What the text is made from.
pub struct Graph<'a> {
    /// The unitigs.
    pub finished: &'a Finished<'a>,
    /// The middles of the long ones.
    pub parked: &'a Spool,
    /// Their links, if those are wanted.
    pub links: Option<&'a Shelves<'a>>,
    /// The row of each set of samples in their table, if those are wanted.
    pub set_rows: Option<&'a [u32]>,
    /// Whether to write GFA, and not FASTA.
    pub is_gfa: bool,
}

/// What was written.
#[derive(Clone, Copy, Debug, Default, serde::Serialize)]
pub struct Written {
    /// The unitigs or simplitigs.
    pub sequences: u64,
    /// Their k-mers.
    pub kmers: u64,
    /// Their bases.
    pub bases: u64,
    /// The bases of the longest.
    pub longest: u64,
}

impl Written {
    fn add(&mut self, other: Self) {
        self.sequences += other.sequences;
        self.kmers += other.kmers;
        self.bases += other.bases;
        self.longest = self.longest.max(other.longest);
    }
}

/// One thread's working space.
#[derive(Default)]
struct Scribe<W> {
    shelf: SortedShelf<W>,
    links: Vec<Link>,
    written: Written,
}

impl Graph<'_> {
    /// Writes the whole graph.
    pub fn write<W: Word>(
        &self,
        out: &mut (dyn Write + Send),
        budget: &Budget,
        progress: &Progress,
    ) -> Result<Written> {
        if self.is_gfa {
            out.write_all(b"H\tVN:Z:1.0\n")?;
        }
        let shelves = 0..FINISHED.len();
        let link_bytes =
            self.links.and_then(|links| shelves.clone().map(|shelf| links.totals(shelf).payload_bytes).max());
        let shelf_bytes = self.finished.most_bytes() + link_bytes.unwrap_or(0);
        let threads = budget.threads_with(shelf_bytes);
        // The threads keep busy if each may run ahead by the text of a shelf, which has four letters for each byte.
        let spare_bytes = budget.work_bytes().saturating_sub(threads as u64 * (shelf_bytes + LEAST_THREAD_BYTES));
        let backlog =
            (threads as u64 - 1) * (2 * PORTION_BYTES as u64) + spare_bytes.min(8 * threads as u64 * shelf_bytes);
        let mut shelves = shelves;
        let scribes = Pipeline { threads, backlog }.run(
            || Ok(shelves.next()),
            Scribe::<W>::default,
            |scribe, shelf, emit| self.write_shelf(shelf, scribe, emit, progress),
            |text: Vec<u8>| Ok(out.write_all(&text)?),
        )?;
        let mut written = Written::default();
        scribes.iter().for_each(|scribe| written.add(scribe.written));
        Ok(written)
    }

    fn write_shelf<W: Word>(
        &self,
        shelf: usize,
        scribe: &mut Scribe<W>,
        emit: &mut EmitText<'_>,
        progress: &Progress,
    ) -> Result<()> {
        self.links.map(|all| links::load(all, shelf, &mut scribe.links)).transpose()?;
        let mut links = &scribe.links[..];
        let mut text = Text { bytes: Vec::with_capacity(PORTION_BYTES + PORTION_SLACK_BYTES), emit };
        let before = scribe.written.sequences;
        for (number, unitig) in self.finished.sorted(shelf, &mut scribe.shelf)? {
            let own_links;
            (own_links, links) = links.split_at(links.iter().take_while(|link| link.from / 2 == number).count());
            if self.is_gfa {
                self.gfa_lines(number, &unitig, own_links, &mut text)?;
            } else {
                self.fasta_record(number, &unitig, own_links, &mut text)?;
            }
            text.hand_on_if_full()?;
            let bases = unitig.length();
            scribe.written.add(Written { sequences: 1, kmers: self.kmers(&unitig), bases, longest: bases });
        }
        progress.advance(scribe.written.sequences - before);
        (text.emit)(text.bytes)
    }

    fn kmers<W: Word>(&self, unitig: &Unitig<'_, W>) -> u64 {
        unitig.length() + 1 - u64::from(self.finished.k)
    }

    fn fasta_record<W: Word>(
        &self,
        number: u64,
        unitig: &Unitig<'_, W>,
        links: &[Link],
        text: &mut Text<'_, '_>,
    ) -> Result<()> {
        text.number(">", number);
        self.tags(unitig, b' ', text)?;
        for link in links {
            text.number(if link.from % 2 == 1 { " L:+:" } else { " L:-:" }, link.to / 2);
            text.bytes.extend(if link.to % 2 == 0 { b":+" } else { b":-" });
        }
        text.bytes.push(b'\n');
        self.letters(unitig, text)?;
        text.bytes.push(b'\n');
        Ok(())
    }

    /// A link and its reverse complement are the same one, so it is written from the earlier of its ends only.
    fn gfa_lines<W: Word>(
        &self,
        number: u64,
        unitig: &Unitig<'_, W>,
        links: &[Link],
        text: &mut Text<'_, '_>,
    ) -> Result<()> {
        text.number("S\t", number);
        text.bytes.push(b'\t');
        self.letters(unitig, text)?;
        self.tags(unitig, b'\t', text)?;
        text.bytes.push(b'\n');
        for link in links.iter().filter(|link| link.from <= link.to) {
            text.number("L\t", number);
            text.number(if link.from % 2 == 1 { "\t+\t" } else { "\t-\t" }, link.to / 2);
            text.number(if link.to % 2 == 0 { "\t+\t" } else { "\t-\t" }, self.finished.k - 1);
            text.bytes.extend(b"M\n");
        }
        Ok(())
    }

    fn letters<W: Word>(&self, unitig: &Unitig<'_, W>, text: &mut Text<'_, '_>) -> Result<()> {
        if unitig.is_plain() {
            unitig.patch.spell(0..unitig.patch.bases, unitig.reversed, &mut text.bytes);
            return Ok(());
        }
        unitig.spell(self.parked, self.finished.k, &mut |letters| {
            text.bytes.extend_from_slice(letters);
            text.hand_on_if_full()
        })
    }

    /// BCALM's tags, and the samples.
    fn tags<W: Word>(&self, unitig: &Unitig<'_, W>, separator: u8, text: &mut Text<'_, '_>) -> Result<()> {
        let kmers = u128::from(self.kmers(unitig));
        let tenths = (10 * unitig.patch.sum + kmers / 2) / kmers;
        text.bytes.push(separator);
        text.number("LN:i:", unitig.length());
        text.bytes.push(separator);
        text.number("KC:i:", unitig.patch.sum);
        text.bytes.push(separator);
        text.number("km:f:", tenths / 10);
        text.number(".", (tenths % 10) as u8);
        let Some(set_rows) = self.set_rows else { return Ok(()) };

        text.bytes.push(separator);
        let mut before_set = "sr:Z:";
        let mut open_set = None;
        let mut open_kmers = 0u64;
        unitig.samples(self.parked, &mut |SetRun { set, kmers }| {
            if open_set != Some(set) {
                if open_set.replace(set).is_some() {
                    text.number(":", std::mem::take(&mut open_kmers));
                }
                text.number(std::mem::replace(&mut before_set, ","), set_rows[set as usize]);
            }
            open_kmers += u64::from(kmers);
            text.hand_on_if_full()
        })?;
        text.number(":", open_kmers);
        Ok(())
    }
}

/// Text on its way to the output.
struct Text<'a, 'b> {
    bytes: Vec<u8>,
    emit: &'a mut EmitText<'b>,
}

impl Text<'_, '_> {
    #[inline(always)]
    fn number(&mut self, before: &str, number: impl itoa::Integer) {
        self.bytes.extend_from_slice(before.as_bytes());
        self.bytes.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
    }

    #[inline(always)]
    fn hand_on_if_full(&mut self) -> Result<()> {
        if self.bytes.len() < PORTION_BYTES {
            return Ok(());
        }
        (self.emit)(std::mem::replace(&mut self.bytes, Vec::with_capacity(PORTION_BYTES + PORTION_SLACK_BYTES)))
    }
}
