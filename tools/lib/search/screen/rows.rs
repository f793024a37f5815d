//! Shares the reads out among the references that were found, and writes the table.

use super::choice::Rules;
use super::measure::{Measured, PRECISE_IDENTITY};
use crate::stats::identity::Likeness;
use std::io::{self, Write};

/// The first line of the table.
pub const TABLE_HEADER: &str = "reference\tkmers\tseen\tseen_share\tassigned\tdepth\tidentity\tidentity_error\t\
                                read_share\tunexplained_share\tnote";
/// An identity that may be off by more than this is not given.
const MOST_IDENTITY_ERROR: f64 = 0.02;
/// Below this depth so few reads overlap that a few repeats, or a relative's assembly, would decide the identity.
const LEAST_DEPTH: f64 = 0.03;
/// The usual border of a bacterial species.
const SPECIES_IDENTITY: f64 = 0.95;
/// Counts that vary this much more than the model's lower the identity by some tenths of a point.
const UNEVEN_DISPERSION: f64 = 1.25;
/// Unless the reads have a k-mer with this chance anyway.
const SURE_CHANCE: f64 = 0.99;
/// The share of duplicates from which they are mentioned.
const NOTABLE_DUPLICATES: f64 = 0.1;
/// A note or a message names this many references.
const NAMED_REFERENCES: usize = 3;

struct FoundReference<'a> {
    measured: Measured<'a>,
    read_share: f64,
}

/// The first few of some references by name, and how many more there are.
fn some_names(references: &[usize], names: &[String]) -> String {
    let named: Vec<_> = references.iter().take(NAMED_REFERENCES).map(|&place| names[place].as_str()).collect();
    match references.len() - named.len() {
        0 => named.join(", "),
        more => format!("{} and {more} more", named.join(", ")),
    }
}

/// Says which references were left out for their identity alone, if any were.
pub fn left_out_notice(left_out: &[usize], names: &[String], min_identity: f64) -> Option<String> {
    (!left_out.is_empty()).then(|| {
        format!(
            "left out {}: the reads have some of their k-mers, but the identity is not surely {min_identity}%, as with \
             a related species; give --min-identity 0 to list such relatives too",
            some_names(left_out, names)
        )
    })
}

/// The references that were found, the largest share of the reads first.
pub struct Findings<'a> {
    found: Vec<FoundReference<'a>>,
    caveat: Option<String>,
}

impl<'a> Findings<'a> {
    /// Of the reads' `kmers` k-mers, `near_misses` differ in one base from one of the `measured` references.
    ///
    /// A reference stands for its hits, and for the k-mers that differences have spoiled. Its identity tells how many
    /// mutations did that, and the near misses that are left over are errors, which all references have alike. If
    /// none are left over, the identities were lowered by missing genes, and they are scaled to fit.
    pub fn new(measured: Vec<Measured<'a>>, near_misses: f64, kmers: u64, rules: &Rules) -> Self {
        let k = f64::from(rules.k);
        let mutations_per_hit = |measured: &Measured<'_>| {
            let is_precise = measured.likeness.identity_error() <= PRECISE_IDENTITY;
            k * (1.0 / if is_precise { measured.likeness.identity.best } else { measured.likeness.identity.high } - 1.0)
        };
        let hits: f64 = measured.iter().map(|measured| measured.occurrences).sum();
        let mutations: f64 = measured.iter().map(|measured| measured.occurrences * mutations_per_hit(measured)).sum();
        let errors_per_hit = (near_misses - mutations).max(0.0) / hits;
        let mutation_scale = if mutations > near_misses { near_misses / mutations } else { 1.0 };
        let share_out = |measured: Measured<'a>| {
            let misses_per_hit = errors_per_hit + mutation_scale * mutations_per_hit(&measured);
            let read_share = measured.occurrences * (1.0 + misses_per_hit / k).powf(k) / kmers as f64;
            FoundReference { measured, read_share }
        };
        let mut found: Vec<_> = measured.into_iter().map(share_out).collect();
        let excess = found.iter().map(|found| found.read_share).sum::<f64>().max(1.0);
        found.iter_mut().for_each(|found| found.read_share /= excess);
        found.sort_by(|a, b| b.read_share.total_cmp(&a.read_share));
        Self { found, caveat: rules.caveat() }
    }

    /// How many references were found.
    pub fn found(&self) -> usize {
        self.found.len()
    }

    /// The share of the reads that comes from none of them.
    pub fn unexplained_share(&self) -> f64 {
        (1.0 - self.found.iter().map(|found| found.read_share).sum::<f64>()).max(0.0)
    }

    /// The result in one sentence, for an index of this many references.
    pub fn summary(&self, references: usize) -> String {
        let percent = 100.0 * self.unexplained_share();
        format!("found {} of {references} references; {percent:.1}% of the reads are unexplained", self.found())
    }

    /// Writes the table. `names` are those of all references.
    pub fn write(&self, names: &[String], out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "{TABLE_HEADER}")?;
        let unexplained_share = self.unexplained_share();
        for FoundReference { measured, read_share } in &self.found {
            let all = measured.winner.all;
            let seen_share = all.seen as f64 / all.kmers as f64;
            let name = &names[measured.winner.reference];
            write!(out, "{name}\t{}\t{}\t{seen_share:.4}\t{}\t", all.kmers, all.seen, measured.assigned)?;
            if has_identity(measured) {
                let identity = 100.0 * measured.likeness.identity.best;
                write!(
                    out,
                    "{:.3}\t{identity:.2}\t{:.2}",
                    measured.likeness.fit.depth.best,
                    100.0 * measured.likeness.identity_error()
                )?;
            } else {
                // With no overlaps to go by, the reference is taken to be the organism itself.
                write!(out, "{:.3}\tNA\tNA", measured.occurrences / all.kmers as f64)?;
            }
            let notes: Vec<_> = notes(measured, names).into_iter().chain(self.caveat.clone()).collect();
            let note = if notes.is_empty() { "-".to_owned() } else { notes.join("; ") };
            writeln!(out, "\t{read_share:.6}\t{unexplained_share:.6}\t{note}")?;
        }
        Ok(())
    }
}

fn has_identity(measured: &Measured<'_>) -> bool {
    measured.likeness.identity_error() <= MOST_IDENTITY_ERROR && measured.likeness.fit.depth.best >= LEAST_DEPTH
}

/// What a reader should know before trusting a row.
fn notes(measured: &Measured<'_>, names: &[String]) -> Vec<String> {
    let Likeness { fit, duplicates, identity, is_blurred_by_duplicates, .. } = measured.likeness;
    let is_rough = measured.likeness.identity_error() > PRECISE_IDENTITY;
    let misses_kmers = fit.seen_chance.best < SURE_CHANCE;
    let duplicated = format!("about {:.0}% of its reads are duplicates", 100.0 * duplicates.share());
    let mut notes = Vec::new();
    if is_rough && is_blurred_by_duplicates {
        notes.push(format!("{duplicated}, which blurs the identity at this depth, so remove them for a better one"));
    } else {
        if !has_identity(measured) {
            notes.push("too few reads overlap to give an identity, so they may come from a relative".to_owned());
        } else if is_rough {
            notes.push("few reads overlap, so the identity is rough".to_owned());
        }
        if duplicates.share() > NOTABLE_DUPLICATES && misses_kmers {
            notes.push(format!("{duplicated}, which the identity allows for"));
        }
    }
    if has_identity(measured) && identity.high < SPECIES_IDENTITY {
        notes.push("the identity is under 95%, so the reads may come from a related species".to_owned());
    }
    if has_identity(measured) && fit.dispersion > UNEVEN_DISPERSION && misses_kmers {
        notes.push("the depth is uneven, so the identity may be too low".to_owned());
    }
    if measured.is_pooled {
        notes.push("another reference that was found is nearly the same, so the identity is that of both".to_owned());
    }
    let twins = &measured.winner.twins;
    if !twins.is_empty() {
        notes.push(format!("these reads cannot tell it from {}", some_names(twins, names)));
    }
    notes
}
