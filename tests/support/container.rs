//! Reads a file in every way that the tools do, and makes damage pass the checksums so that it reaches the parsers.

use obi::engine::{Job, Step};
use obi::format::reader::SectionReader;
use obi::format::source::Source;
use obi::format::writer::SectionWriter;
use obi::format::{Item, Phase};
use obi::graph::{GraphFormat, Stitch};
use obi::inspect::info::{Checks, describe};
use obi::phases::compact::Compact;
use obi::phases::count::Count;
use obi::phases::derep::Derep;
use obi::phases::mphf::Mphf;
use obi::phases::unitig::Unitig;
use obi::runtime::Resources;
use obi::samples::distance::{Distance, DistanceOptions, Metric, Origin, Partials, TableFormat};
use obi::search::locate::{Locate, LocateOptions, Subject};
use std::path::Path;

fn resources() -> Resources {
    Resources { threads: 1, memory: 256 << 20, is_frugal: false, held: 0, tmp_dir: std::env::temp_dir(), quiet: true }
}

fn mphf() -> Mphf {
    Mphf { layout: obi::format::header::Layout { counts: true, ..Default::default() }, sample: String::new() }
}

/// What `obi-info --verify --whole` says.
pub fn verify(path: &Path) -> obi::Result<()> {
    describe(
        "file",
        Source::resolve(&[path.to_owned()], None)?,
        Checks { verify: true, whole: true, quick: false },
        &resources(),
    )
    .map(drop)
}

/// Runs the tool that reads this file. In an index, it looks up `sequence` and reads every k-mer that can be listed.
pub fn consume(path: &Path, phase: Phase, sequence: &[u8]) -> obi::Result<()> {
    fn run(step: impl Step, path: &Path) -> obi::Result<()> {
        let mut input = step.open(&Source::resolve(&[path.to_owned()], None)?, &resources());
        step.run(&mut input, &mut |_| Ok(()), None, &resources()).map(drop)
    }
    match phase {
        Phase::Scatter => run(Derep::default(), path),
        Phase::Derep => run(Count::default(), path),
        Phase::Count => run(Compact::new(2, None)?, path),
        Phase::Compact => run(Unitig, path).and(run(mphf(), path)),
        Phase::Unitig => run(mphf(), path),
        Phase::Distance => {
            let origin = Origin::Partials(Partials::open(Source::resolve(&[path.to_owned()], None)?, &resources())?);
            let output = Some("/dev/null".into());
            Distance {
                origin,
                options: DistanceOptions {
                    metric: Metric::Jaccard,
                    jukes_cantor: false,
                    assemblies: Vec::new(),
                    format: TableFormat::Tsv,
                    bootstrap: 0,
                    max_distance: None,
                    output,
                    profiles: None,
                },
            }
            .run(&resources())
            .map(drop)
        }
        Phase::Fragments | Phase::Patches => {
            let stitch = Stitch {
                sources: Source::resolve(&[path.to_owned()], None)?,
                name: "file".to_owned(),
                format: GraphFormat::Fasta,
                links: true,
                samples: None,
                partial: false,
                output: Some("/dev/null".into()),
            };
            stitch.run(&resources()).map(drop)
        }
        Phase::Fm => {
            let locate = |mismatches| -> obi::Result<_> {
                let tolerance = obi::fm::Tolerance { mismatches, exact_3prime: 0 };
                Locate {
                    subject: Subject::Index(Source::resolve(&[path.to_owned()], None)?.remove(0)),
                    patterns: ["GATTACA", "RAY", "C"].map(str::to_owned).into(),
                    inputs: Vec::new(),
                    options: LocateOptions { count_only: false, max_hits: Some(1000), skip_ambiguous: true, tolerance },
                    output: Some("/dev/null".into()),
                }
                .run(&resources())
            };
            locate(0).and(locate(2)).map(drop)
        }
        _ => {
            let index = obi::Index::open(path)?;
            index.counts(sequence)?;
            if index.evidence() == obi::Evidence::Approx {
                return Ok(());
            }
            index.iter()?.try_for_each(|entry| entry.map(drop))
        }
    }
}

/// Writes a valid file again with some bytes of its payloads changed and its checksums right. Each change is a place
/// among those bytes and the bits to flip there. Returns the phase too.
pub fn resealed(file: &[u8], changes: &[(usize, u8)]) -> (Vec<u8>, Phase) {
    let mut reader = SectionReader::new(file);
    let mut writer = SectionWriter::new(Vec::new());
    let mut phase = Phase::Scatter;
    let mut items: Vec<_> = std::iter::from_fn(|| reader.item().unwrap()).collect();
    items.retain(|item| !matches!(item, Item::Block(block) if block.is_directory()));
    let mut bytes: Vec<_> = items
        .iter_mut()
        .flat_map(|item| if let Item::Block(block) = item { &mut block.payload[..] } else { &mut [] })
        .collect();
    let count = bytes.len();
    changes.iter().for_each(|&(place, bits)| *bytes[place % count] ^= bits);
    for item in items {
        if let Item::Begin(header) = item {
            phase = header.phase;
        }
        writer.put(item).unwrap();
    }
    (writer.finish().unwrap(), phase)
}
