//! What the benchmark needs that would be too slow in Python: digests of answers, generated inputs, and timed calls of
//! the library and of needletail.

use fastrand::Rng;
use needletail::Sequence;
use obi::kmer::minimizer::lone_kmer;
use obi::kmer::superkmer::Scheme;
use obi::kmer::word::{Bases, parse};
use obi::seqio::{Chunk, ChunkOptions, Chunks, Input, Page, PageOptions, Pages, Totals};
use std::fs::File;
use std::hint::black_box;
use std::io::{BufRead, BufReader, BufWriter, Write, stdin, stdout};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const USAGE: &str = "usage: bench-aid digest | unitigs | points INDEX | reads GENOME_BASES DEPTH | repeat BASES \
    | crowded KMERS | record BASES | parse obi|needletail records|bases FILE...";

/// The benchmark's k, and the minimizer length that goes with it by default.
const K: usize = 31;
const M: usize = 15;

/// The reads of the `reads` workload: their length, and the bases per sequencing error.
const READ_BASES: usize = 150;
const BASES_PER_ERROR: usize = 400;

/// The least of this many m-mers ranks low enough to be the minimizer of nearly any k-mer that holds it.
const CROWDED_CANDIDATES: usize = 1 << 16;

/// The buffers of files, large enough that system calls do not count.
const BUFFER_BYTES: usize = 1 << 20;

fn main() -> Result<()> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let mut out = BufWriter::with_capacity(BUFFER_BYTES, stdout().lock());
    let mut rng = Rng::with_seed(7);
    match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["digest"] => digest(|line| Some(line.to_vec()))?,
        ["unitigs"] => digest(|line| (!line.starts_with(b">")).then(|| canonical_unitig(line)))?,
        ["points", index] => points(index)?,
        ["reads", bases, depth] => reads(&random(&mut rng, bases.parse()?), depth.parse()?, &mut out)?,
        ["repeat", bases] => write_record("repeat", &b"TTAGGG".repeat(bases.parse::<usize>()? / 6), &mut out)?,
        ["record", bases] => write_record("record", &random(&mut rng, bases.parse()?), &mut out)?,
        ["crowded", kmers] => crowded(&mut rng, kmers.parse()?, &mut out)?,
        ["parse", parser, job, ref paths @ ..] => {
            for path in paths {
                let totals = match (parser, job) {
                    ("obi", "records") => our_records(path)?,
                    ("obi", "bases") => our_bases(path)?,
                    ("needletail", "records" | "bases") => needletail_records(path, job == "bases")?,
                    _ => return Err(USAGE.into()),
                };
                writeln!(out, "{} {}", totals.records, totals.bases)?;
            }
        }
        _ => return Err(USAGE.into()),
    }
    Ok(out.flush()?)
}

fn random(rng: &mut Rng, bases: usize) -> Vec<u8> {
    (0..bases).map(|_| b"ACGT"[rng.usize(..4)]).collect()
}

fn write_record(name: &str, letters: &[u8], out: &mut impl Write) -> std::io::Result<()> {
    [b">", name.as_bytes(), b"\n", letters, b"\n"].iter().try_for_each(|part| out.write_all(part))
}

fn reverse_complement(letters: &[u8]) -> Vec<u8> {
    // Of the four letters, only C and G have the second bit set.
    letters.iter().rev().map(|&letter| letter ^ if letter & 2 == 0 { b'A' ^ b'T' } else { b'C' ^ b'G' }).collect()
}

/// The lesser strand of a unitig. A cycle has no set start, so its least k-mer and its length stand for it.
fn canonical_unitig(letters: &[u8]) -> Vec<u8> {
    let other = reverse_complement(letters);
    let is_cycle = letters.len() >= K && letters[..K - 1] == letters[letters.len() - (K - 1)..];
    if !is_cycle {
        return letters.min(&other[..]).to_vec();
    }
    let least_kmer = letters.windows(K).chain(other.windows(K)).min().unwrap_or_default();
    [least_kmer, &letters.len().to_le_bytes()].concat()
}

/// Prints the number of lines and a hash of them that does not depend on their order.
fn digest(canonical: impl Fn(&[u8]) -> Option<Vec<u8>>) -> std::io::Result<()> {
    let mut input = stdin().lock();
    let mut line = Vec::new();
    let mut lines = 0u64;
    let mut sum = 0u128;
    while input.read_until(b'\n', &mut line)? > 0 {
        if let Some(text) = canonical(line.trim_ascii_end()) {
            lines += 1;
            sum = sum.wrapping_add(xxhash_rust::xxh3::xxh3_128(&text));
        }
        line.clear();
    }
    writeln!(stdout(), "{lines} {sum:032x}")
}

/// Looks up the k-mers of a FASTA file on standard input one at a time, and reports as `sshash point-bench` does.
fn points(index: &str) -> Result<()> {
    let index = obi::Index::open(index)?;
    let lines = stdin().lines().collect::<std::io::Result<Vec<_>>>()?;
    let kmers: Vec<_> = lines.iter().filter(|line| !line.starts_with('>')).collect();
    let start = std::time::Instant::now();
    let mut found = 0;
    for kmer in &kmers {
        found += u64::from(index.count(kmer.as_bytes())? > 0);
    }
    let nanoseconds = start.elapsed().as_nanos() as f64 / kmers.len() as f64;
    Ok(writeln!(stdout(), "found_kmers = {found}\ntime_per_kmer = {nanoseconds:.3} ns")?)
}

/// Reads from both strands, with at most one error each.
fn reads(genome: &[u8], depth: usize, out: &mut impl Write) -> std::io::Result<()> {
    let strands = [genome, &reverse_complement(genome)];
    let mut rng = Rng::with_seed(8);
    for _ in 0..genome.len() * depth / READ_BASES {
        let mut read = [0; READ_BASES];
        read.copy_from_slice(&strands[rng.usize(..2)][rng.usize(..genome.len() - READ_BASES)..][..READ_BASES]);
        if let Some(base) = read.get_mut(rng.usize(..BASES_PER_ERROR)) {
            *base = b"ACGT"[rng.usize(..4)];
        }
        write_record("r", &read, out)?;
    }
    Ok(())
}

/// Sequences whose k-mers nearly all have the same minimizer.
fn crowded(rng: &mut Rng, kmers: usize, out: &mut impl Write) -> Result<()> {
    let scheme = Scheme::new(K as u32, Some(M as u32))?;
    let minimizer_of = |pair: &[u8]| {
        let kmer = parse::<u64>(&[&pair[..M], b"A", &pair[M..]].concat()).unwrap_or_default();
        let mut letters = Vec::new();
        lone_kmer(kmer, scheme).minimizer(scheme).spell(M as u32, &mut letters);
        letters
    };
    // A knock-out: each round joins the m-mers two by two into k-mers, and keeps their minimizers.
    let mut candidates = random(rng, M * CROWDED_CANDIDATES);
    while candidates.len() > M {
        candidates = candidates.chunks(2 * M).flat_map(minimizer_of).collect();
    }
    for _ in 0..kmers / (K - M + 1) {
        write_record("c", &[&random(rng, K - M)[..], &candidates, &random(rng, K - M)].concat(), out)?;
    }
    Ok(())
}

/// Reads each record's header and letters, with its lines joined, as a query does.
fn our_records(path: &str) -> Result<Totals> {
    let mut chunks = Chunks::open(&Input::resolve(&[path.into()], None)?[0], ChunkOptions::default())?;
    let mut chunk = Chunk::default();
    let mut totals = Totals::default();
    while chunks.next(&mut chunk)? {
        chunk.for_each(|record| {
            black_box(record.header);
            totals += Totals { records: 1, bases: black_box(record.sequence).len() as u64 };
            Ok(())
        })?;
    }
    Ok(totals)
}

/// Reads the normalised bases, as a build does.
fn our_bases(path: &str) -> Result<Totals> {
    let pages = Pages::new(&Input::resolve(&[path.into()], None)?, PageOptions::new(K));
    let mut page = Page::default();
    while pages.fill(&mut page)? {
        black_box(page.bases());
    }
    Ok(pages.totals())
}

/// The same two jobs with needletail, which gets the same gzip library that ours uses.
fn needletail_records(path: &str, normalises: bool) -> Result<Totals> {
    let file = File::open(path)?;
    let mut reader = match path.ends_with(".gz") {
        true => needletail::parse_fastx_reader(flate2::bufread::MultiGzDecoder::new(BufReader::with_capacity(
            BUFFER_BYTES,
            file,
        )))?,
        false => needletail::parse_fastx_reader(file)?,
    };
    let mut totals = Totals::default();
    while let Some(record) = reader.next() {
        let record = record?;
        black_box(record.id());
        let letters = if normalises { record.normalize(false) } else { record.seq() };
        totals += Totals { records: 1, bases: black_box(&letters).len() as u64 };
    }
    Ok(totals)
}
