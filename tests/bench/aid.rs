//! What the benchmark needs that would be too slow in Python.

use obi::kmer::minimizer::lone_kmer;
use obi::kmer::superkmer::Scheme;
use obi::kmer::word::Bases;
use std::io::{BufRead, BufWriter, Write, stdin, stdout};

const USAGE: &str = "usage: bench-aid digest | unitigs | points INDEX | reads GENOME_BASES | repeat BASES | crowded KMERS | record BASES";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let (mut out, mut rng) = (BufWriter::with_capacity(1 << 20, stdout().lock()), fastrand::Rng::with_seed(7));
    let mut random = |bases: usize| (0..bases).map(|_| b"ACGT"[rng.usize(..4)]).collect::<Vec<_>>();
    match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["digest"] => digest(|line| Some(line.to_vec()))?,
        // A cycle has no set start, so its digest is that of its least k-mer and its length.
        ["unitigs"] => digest(|line| {
            let (other, cycle) = (reverse_complement(line), line.len() > 30 && line[..30] == line[line.len() - 30..]);
            let least = || {
                [line.windows(31).chain(other.windows(31)).min().unwrap_or_default(), &line.len().to_le_bytes()]
                    .concat()
            };
            (!line.starts_with(b">")).then(|| if cycle { least() } else { line.min(&other[..]).to_vec() })
        })?,
        ["points", index] => points(index)?,
        ["reads", bases] => reads(&random(bases.parse()?), &mut out)?,
        ["repeat", bases] => {
            out.write_all(&[b">repeat\n", &b"TTAGGG".repeat(bases.parse::<usize>()? / 6)[..], b"\n"].concat())?
        }
        ["record", bases] => out.write_all(&[b">record\n", &random(bases.parse()?)[..], b"\n"].concat())?,
        ["crowded", kmers] => {
            // The minimizer of many minimizers ranks low enough to be that of nearly any k-mer that holds it.
            let (scheme, mut pool) = (Scheme::new(31, Some(15))?, random(15 << 16));
            while pool.len() > 15 {
                let least = |pair: &[u8]| {
                    let kmer =
                        obi::kmer::word::parse::<u64>(&[&pair[..15], b"A", &pair[15..]].concat()).unwrap_or_default();
                    let mut letters = Vec::new();
                    lone_kmer(kmer, scheme).minimizer(scheme).spell(15, &mut letters);
                    letters
                };
                pool = pool.chunks(30).flat_map(least).collect();
            }
            for _ in 0..kmers.parse::<usize>()? / 17 {
                out.write_all(&[b">c\n", &random(16)[..], &pool, &random(16), b"\n"].concat())?;
            }
        }
        _ => return Err(USAGE.into()),
    }
    Ok(out.flush()?)
}

fn reverse_complement(letters: &[u8]) -> Vec<u8> {
    letters.iter().rev().map(|&letter| letter ^ if letter & 2 == 0 { b'A' ^ b'T' } else { b'C' ^ b'G' }).collect()
}

/// Prints the number of lines and a hash of them that does not depend on their order.
fn digest(canonical: impl Fn(&[u8]) -> Option<Vec<u8>>) -> std::io::Result<()> {
    let (mut input, mut line, mut lines, mut sum) = (stdin().lock(), Vec::new(), 0u64, 0u128);
    while input.read_until(b'\n', &mut line)? > 0 {
        if let Some(text) = canonical(line.trim_ascii_end()) {
            (lines, sum) = (lines + 1, sum.wrapping_add(xxhash_rust::xxh3::xxh3_128(&text)));
        }
        line.clear();
    }
    writeln!(stdout(), "{lines} {sum:032x}")
}

/// Looks up the k-mers of a FASTA file on standard input one at a time, and reports as `sshash point-bench` does.
fn points(index: &str) -> Result<(), Box<dyn std::error::Error>> {
    let (index, lines) = (obi::Index::open(index)?, stdin().lines().collect::<Result<Vec<_>, _>>()?);
    let kmers: Vec<_> = lines.iter().filter(|line| !line.starts_with('>')).collect();
    let (start, mut found) = (std::time::Instant::now(), 0);
    for kmer in &kmers {
        found += u64::from(index.count(kmer.as_bytes())? > 0);
    }
    let nanoseconds = start.elapsed().as_nanos() as f64 / kmers.len() as f64;
    Ok(writeln!(stdout(), "found_kmers = {found}\ntime_per_kmer = {nanoseconds:.3} ns")?)
}

/// Reads of 150 bases at 30x from both strands, one in four with an error, as in the `reads` workload.
fn reads(genome: &[u8], out: &mut impl Write) -> std::io::Result<()> {
    let (strands, mut rng) = ([genome, &reverse_complement(genome)], fastrand::Rng::with_seed(8));
    for _ in 0..genome.len() / 5 {
        let mut read = [0; 150];
        read.copy_from_slice(&strands[rng.usize(..2)][rng.usize(..genome.len() - 150)..][..150]);
        if let Some(base) = read.get_mut(rng.usize(..400)) {
            *base = b"ACGT"[rng.usize(..4)];
        }
        [&b">r\n"[..], &read, b"\n"].iter().try_for_each(|part| out.write_all(part))?;
    }
    Ok(())
}
