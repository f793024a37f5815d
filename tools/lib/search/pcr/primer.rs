//! Primers as people write them, and the probes that stand for them on the forward strand of a record.

use crate::fm::{Strand, bases_of};
use crate::search::locate::parse_pattern;
use crate::{Error, Result};

/// The positions of a primer are the bits of a [`Positions`]. Real primers, even with adapters, are about half as long.
const MOST_LETTERS: usize = Positions::BITS as usize;

/// The bits of `N`, which stands for all four bases.
const ANY_BASE: u8 = 0b1111;

/// A screen is long enough once a random place passes it this rarely. Another letter would then cost more than it saves.
const SCREEN_PASS_RATE: f64 = 2e-4;

/// Some positions of a primer or of a probe, a bit for each, from its first letter up.
pub type Positions = u128;

/// For each byte of a record, the bit of its base as in [`bases_of`], or 0 if it is not A, C, G, T or U.
#[inline(always)]
pub fn base_bit(letter: u8) -> u8 {
    let upper = letter & !0x20;
    let bit_if = |is_base: bool, bit: u8| if is_base { bit } else { 0 };
    // T and U differ only in the lowest bit.
    bit_if(upper == b'A', 1) | bit_if(upper == b'C', 2) | bit_if(upper == b'G', 4) | bit_if(upper | 1 == b'U', 8)
}

/// The letters of a primer from 5′ to 3′, in upper case.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Primer(String);

impl Primer {
    /// Reads a primer as papers and order forms have it, such as `5'-GTG YCA GCM-3'`.
    pub fn parse(text: &str) -> Result<Self> {
        let is_prime = |letter: char| "'′’‘´`ʹ".contains(letter);
        let is_filler = |letter: char| letter.is_whitespace() || "-‐‑–—\u{200b}".contains(letter);
        let compact = text.replace(is_filler, "").replace(is_prime, "'");
        if compact.starts_with("3'") {
            return Err(Error::usage("this primer starts at its 3' end; write it from 5' to 3'"));
        }
        let letters = compact.strip_prefix("5'").unwrap_or(&compact);
        let letters = letters.strip_suffix("3'").unwrap_or(letters);
        if letters.is_empty() {
            return Err(Error::usage("a primer needs at least one letter"));
        }
        let letters = parse_pattern(letters)?;
        if letters.len() > MOST_LETTERS {
            return Err(Error::usage(format!("a primer has at most {MOST_LETTERS} letters; leave out its adapter")));
        }
        Ok(Self(letters.to_ascii_uppercase()))
    }

    /// Its IUPAC codes.
    pub fn letters(&self) -> &str {
        &self.0
    }

    /// How many of its letters are not `N` or inosine, and so can mismatch a base.
    pub fn telling_letters(&self) -> usize {
        self.0.bytes().filter(|&letter| bases_of(letter) != ANY_BASE).count()
    }

    fn bases(&self) -> Vec<u8> {
        self.0.bytes().map(bases_of).collect()
    }
}

/// Two primers that face each other.
#[derive(Clone, Debug)]
pub struct PrimerPair {
    /// `None` for the pair of `--forward` and `--reverse`.
    pub name: Option<String>,
    /// The primer that an amplicon is read from.
    pub forward: Primer,
    /// The primer on the other strand.
    pub reverse: Primer,
}

impl PrimerPair {
    /// What the outputs call the pair.
    pub fn label(&self) -> &str {
        self.name.as_deref().unwrap_or("primers")
    }

    /// The label as one word, for the name and the header of an amplicon.
    pub fn word(&self) -> String {
        self.label().replace(char::is_whitespace, "_")
    }

    /// The strands to search. Two equal primers would give each amplicon again on the reverse strand.
    pub(super) fn strands(&self, mismatches: Mismatches) -> &'static [Strand] {
        let is_symmetric = self.forward.bases() == self.reverse.bases() && mismatches.forward == mismatches.reverse;
        if is_symmetric { &[Strand::Forward] } else { &Strand::BOTH }
    }
}

/// A number of mismatches for each primer of a pair.
#[derive(Clone, Copy, Debug, Default, serde::Serialize)]
pub struct Mismatches {
    /// Those of the forward primer.
    pub forward: u8,
    /// Those of the reverse primer.
    pub reverse: u8,
}

impl Mismatches {
    /// Reads one number for both primers, or two with a comma between them.
    pub fn parse(text: &str) -> Result<Self> {
        let (forward, reverse) = text.split_once(',').unwrap_or((text, text));
        let number = |digits: &str| {
            digits
                .trim()
                .parse()
                .map_err(|_| Error::usage("give a small number such as 2, or one per primer as in 2,1"))
        };
        Ok(Self { forward: number(forward)?, reverse: number(reverse)? })
    }
}

/// A letter of a probe, with its place.
#[derive(Clone, Copy)]
pub struct ProbeLetter {
    pub offset: u8,
    /// The bits of the bases that it matches.
    pub bases: u8,
}

/// What a site of a primer looks like on the forward strand: the primer itself, or its reverse complement.
pub struct Probe {
    /// The bases that each letter matches, from left to right.
    bases: Vec<u8>,
    /// Where no mismatch is allowed.
    exact: Positions,
    pub most_mismatches: u8,
    /// The letters, the least ambiguous first.
    pub ranked: Vec<ProbeLetter>,
    /// How many of those are enough to rule out nearly every place.
    pub screen_len: usize,
}

impl Probe {
    /// The probe for the sites that `primer` has on `strand`.
    pub fn new(primer: &Primer, strand: Strand, most_mismatches: u8, exact_3prime: usize) -> Self {
        let mut bases = primer.bases();
        let exact_len = exact_3prime.min(bases.len());
        let mut exact_offsets = bases.len() - exact_len..bases.len();
        if strand == Strand::Reverse {
            // The bits go A, C, G, T, so their reverse is the complement.
            bases = bases.iter().rev().map(|bits| bits.reverse_bits() >> 4).collect();
            exact_offsets = 0..exact_len;
        }
        let exact = exact_offsets.map(|offset| 1 << offset).sum();
        let mut ranked: Vec<_> = bases.iter().zip(0..).map(|(&bases, offset)| ProbeLetter { offset, bases }).collect();
        ranked.sort_by_key(|letter| letter.bases.count_ones());
        let screen_len = screen_len(&ranked, most_mismatches);
        Self { bases, exact, most_mismatches, ranked, screen_len }
    }

    /// The number of its letters.
    pub fn len(&self) -> usize {
        self.bases.len()
    }

    /// Where it differs from the start of `letters`.
    pub fn differences(&self, letters: &[u8]) -> Positions {
        let pairs = self.bases.iter().zip(letters).rev();
        pairs.fold(0, |found, (&bases, &letter)| found << 1 | Positions::from(bases & base_bit(letter) == 0))
    }

    /// Its mismatches with the start of `letters`, if it binds there.
    pub fn binds(&self, letters: &[u8]) -> Option<u8> {
        let differences = self.differences(letters.get(..self.len())?);
        let mismatches = differences.count_ones() as u8;
        (mismatches <= self.most_mismatches && differences & self.exact == 0).then_some(mismatches)
    }
}

/// How many of `letters` it takes until random bases pass them with [`SCREEN_PASS_RATE`].
fn screen_len(letters: &[ProbeLetter], most_mismatches: u8) -> usize {
    // The chance of each allowed number of mismatches so far.
    let mut chances = vec![0.0; usize::from(most_mismatches) + 1];
    chances[0] = 1.0;
    let is_enough = |letter: &ProbeLetter| {
        let match_chance = f64::from(letter.bases.count_ones()) / 4.0;
        let mut with_one_fewer = 0.0;
        for chance in &mut chances {
            let before = *chance;
            *chance = before * match_chance + with_one_fewer * (1.0 - match_chance);
            with_one_fewer = before;
        }
        chances.iter().sum::<f64>() < SCREEN_PASS_RATE
    };
    letters.iter().position(is_enough).map_or(letters.len(), |last| last + 1)
}
