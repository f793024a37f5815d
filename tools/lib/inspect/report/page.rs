//! The page, section by section.

use super::findings::{Findings, Sample};
use super::html::{self, Column, Text, bases, bytes, duration, exact, grid, rounded};
use super::indexes::IndexFacts;
use super::plots::Plotted;
use super::profile::percent;
use super::runs::{self, Memory, PhaseSum, Run};
use super::{heatmap, plots};
use std::io::{self, Write};

/// A section shows this many plots, and folds the rest away.
const SHOWN: usize = 4;

/// Writes the whole page. A section with nothing to show is left out.
pub fn write(findings: &Findings, title: &str, out: &mut dyn Write) -> io::Result<()> {
    let title = Text(title);
    let style = include_str!("page.css");
    let version = env!("CARGO_PKG_VERSION");
    writeln!(
        out,
        "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'; \
         img-src data:\">\n<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{title}</title>\n<style>\n{style}</style></head><body>\n<h1>{title}</h1>"
    )?;
    findings.warnings.iter().try_for_each(|warning| writeln!(out, "<p class=\"warning\">{}.</p>", Text(warning)))?;
    samples(findings, out)?;
    spectra(findings, out)?;
    if !findings.trees.is_empty() {
        writeln!(out, "<h2 id=\"trees\">Trees</h2>")?;
        findings.trees.iter().try_for_each(|tree| tree.write(out))?;
    }
    if !findings.pangenomes.is_empty() {
        writeln!(out, "<h2 id=\"pangenome\">Pangenome</h2><div class=\"plots\">")?;
        grid(&findings.pangenomes, 2, |pangenome, out| pangenome.write(out), out)?;
    }
    if !findings.distances.is_empty() {
        writeln!(out, "<h2 id=\"distances\">Distances</h2>")?;
        findings.distances.iter().try_for_each(|table| heatmap::write(table, out))?;
    }
    findings.results.write(out)?;
    if !findings.primers.is_empty() {
        writeln!(out, "<h2 id=\"primers\">Primers</h2>")?;
        findings.primers.iter().try_for_each(|summary| summary.write(out))?;
    }
    indexes(&findings.indexes, out)?;
    resources(&findings.runs, out)?;
    writeln!(out, "<footer>obi-report {version}</footer></body></html>")
}

fn text(words: &str) -> Option<String> {
    Some(Text(words).to_string())
}

fn samples(findings: &Findings, out: &mut dyn Write) -> io::Result<()> {
    let rows: Vec<_> = findings.samples.iter().collect();
    if rows.is_empty() {
        return Ok(());
    }
    let columns: [Column<'_, (&String, &Sample)>; _] = [
        ("Sample", &|(name, _)| text(name)),
        ("k", &|(_, sample)| sample.k.map(|k| k.to_string())),
        ("Total k-mers", &|(_, sample)| Some(exact(sample.unbounded()?.total()))),
        ("Distinct", &|(_, sample)| Some(exact(sample.unbounded()?.distinct()))),
        ("Min count", &|(_, sample)| sample.min_count.map(exact)),
        ("Indexed", &|(_, sample)| sample.indexed.map(exact)),
        ("K-mer coverage", &|(_, sample)| Some(format!("{}×", rounded(sample.coverage()?)))),
        ("Genome size", &|(_, sample)| sample.genome_size().map(bases)),
        ("Heterozygosity", &|(_, sample)| sample.k.and(sample.tabled_profile()?.heterozygosity).map(percent)),
        ("Errors", &|(_, sample)| sample.k.and(sample.tabled_profile()?.error_rate).map(percent)),
        ("Repeats", &|(_, sample)| Some(format!("{:.0}%", 100.0 * sample.tabled_profile()?.repeat_fraction))),
        ("Fit", &|(_, sample)| match sample.profile() {
            Some(profile) if profile.doubts.is_empty() => text("good"),
            Some(_) => Some("<strong>doubtful</strong>".to_owned()),
            None => sample.coverage().map(|_| "<strong>none</strong>".to_owned()),
        }),
    ];
    writeln!(out, "<h2 id=\"samples\">Samples <small>{}</small></h2>", exact(rows.len() as u64))?;
    html::table(&rows, &columns, out)
}

fn spectra(findings: &Findings, out: &mut dyn Write) -> io::Result<()> {
    let counted = findings
        .samples
        .iter()
        .filter_map(|(name, sample)| Some(Plotted { name, sample, counted: sample.counted.as_ref()? }));
    let mut counted: Vec<_> = counted.collect();
    if counted.is_empty() {
        return Ok(());
    }
    // Reads have more to show than assemblies.
    counted.sort_by_key(|plotted| plotted.sample.coverage().is_none());
    writeln!(out, "<h2 id=\"spectra\">Spectra</h2><div class=\"plots\">")?;
    let many = counted.len() > SHOWN;
    if many {
        plots::spectra(&counted, out)?;
    }
    grid(&counted, if many { 1 } else { SHOWN }, |item, out| plots::spectrum(item, out), out)
}

fn indexes(indexes: &[IndexFacts], out: &mut dyn Write) -> io::Result<()> {
    if indexes.is_empty() {
        return Ok(());
    }
    let columns: [Column<'_, IndexFacts>; _] = [
        ("Index", &|index| text(index.name())),
        ("Samples", &|index| Some(exact(index.samples.len() as u64))),
        ("Evidence", &|index| text(index.params.layout.evidence.name())),
        ("Counts", &|index| text(if index.params.layout.counts { "yes" } else { "no" })),
        ("Entropy filter", &|index| (index.params.entropy > 0.0).then(|| index.params.entropy.to_string())),
        ("Max count", &|index| (index.params.max_count < u64::MAX).then(|| exact(index.params.max_count))),
        ("K-mers", &|index| Some(exact(index.kmers()))),
        ("Size", &|index| Some(bytes(index.bytes))),
        ("Bits a k-mer", &|index| Some(format!("{:.1}", index.bits_per_kmer()?))),
        ("Partitions", &|index| Some(exact(index.partitions.len() as u64))),
        ("Largest / mean", &|index| Some(format!("{:.2}", index.imbalance()?))),
    ];
    writeln!(out, "<h2 id=\"partitions\">Indexes and their partitions</h2>")?;
    html::table(indexes, &columns, out)?;
    let mut split: Vec<_> = indexes.iter().filter(|index| index.partitions.len() > 1).collect();
    split.sort_by(|a, b| b.imbalance().unwrap_or(0.0).total_cmp(&a.imbalance().unwrap_or(0.0)));
    if split.len() > 2 {
        writeln!(out, "<p>The least even come first.</p>")?;
    }
    writeln!(out, "<div class=\"plots\">")?;
    grid(&split, 2, |index, out| plots::balance(index, out), out)
}

/// A bar that is `share` full, with a tick at `tick`, after its value in words.
fn meter(words: &str, share: f64, tick: Option<f64>) -> Option<String> {
    let class = if share > 1.0 { "over" } else { "full" };
    let width = (120.0 * share.min(1.0)).max(1.0);
    let tick = tick.map(|tick| format!("<path class=\"tick\" d=\"M{:.1} 0v14\"/>", (120.0 * tick).clamp(1.0, 119.0)));
    Some(format!(
        "{words}<svg class=\"meter\" viewBox=\"0 0 120 14\"><path class=\"track\" d=\"M0 7h120\"/>\
         <path class=\"{class}\" d=\"M0 7h{width:.1}\"/>{}</svg>",
        tick.unwrap_or_default()
    ))
}

fn peak(memory: &Memory, with_prediction: bool) -> Option<String> {
    let predicted = memory.predicted_bytes as f64 / memory.declared_bytes.max(1) as f64;
    meter(&bytes(memory.measured_bytes?), memory.share(), with_prediction.then_some(predicted))
}

fn resources(all: &[Run], out: &mut dyn Write) -> io::Result<()> {
    if all.is_empty() {
        return Ok(());
    }
    let sums = runs::by_phase(all);
    let most = sums.iter().map(|sum| sum.seconds).fold(f64::MIN_POSITIVE, f64::max);
    let columns: [Column<'_, PhaseSum<'_>>; _] = [
        ("Phase", &|sum| {
            sum.stage.map_or(text(sum.tool), |s| Some(format!("<span class=\"stage\">{}</span>", Text(s))))
        }),
        ("Runs", &|sum| Some(exact(sum.runs as u64))),
        ("Time, all runs", &|sum| meter(&duration(sum.seconds), sum.seconds / most, None)),
        ("Longest", &|sum| Some(duration(sum.longest))),
        ("Peak memory against the budget", &|sum| peak(&sum.memory, sum.stage.is_none())),
        ("Predicted", &|sum| sum.stage.is_none().then(|| bytes(sum.memory.predicted_bytes))),
        ("Budget", &|sum| Some(bytes(sum.memory.declared_bytes))),
        ("Over budget", &|sum| (sum.over_budget > 0).then(|| format!("<strong>{}</strong>", sum.over_budget))),
    ];
    writeln!(out, "<h2 id=\"resources\">Time and memory</h2>")?;
    html::table(&sums, &columns, out)?;
    writeln!(out, "<p>Memory is that of the run which came nearest to its budget. The tick is its prediction.</p>")?;
    let columns: [Column<'_, Run>; _] = [
        ("Report", &|run| text(&run.file)),
        ("Sample", &|run| text(run.sample.as_ref()?)),
        ("Tool", &|run| text(&run.tool)),
        ("Threads", &|run| Some(exact(run.threads))),
        ("Time", &|run| Some(duration(run.seconds))),
        ("Peak memory", &|run| run.memory.measured_bytes.map(bytes)),
        ("Predicted", &|run| Some(bytes(run.memory.predicted_bytes))),
        ("Budget", &|run| Some(bytes(run.memory.declared_bytes))),
        ("Used", &|run| Some(format!("{:.0}%", 100.0 * run.memory.measured_bytes.map(|_| run.memory.share())?))),
    ];
    writeln!(out, "<details><summary>Every run</summary>")?;
    html::table(all, &columns, out)?;
    writeln!(out, "</details>")
}
