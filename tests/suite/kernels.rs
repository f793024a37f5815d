//! The minimizer and the route, against their definitions in `docs/formats.md`.

use crate::reference::*;
use fastrand::Rng;
use obi::kmer::minimizer::lone_kmer;
use obi::kmer::route::Route;
use obi::kmer::simd::Simd;
use obi::kmer::splitter::Splitter;
use obi::kmer::superkmer::{Scheme, SuperKmer};
use obi::kmer::word::{self, Bases, Word};

/// A k-mer on its minimizer's strand, and the minimizer's offset there.
#[derive(Clone, Debug, PartialEq)]
struct Anchored {
    letters: String,
    offset: usize,
}

fn anchored(kmer: &str, m: usize) -> Anchored {
    let kmer = canonical(kmer);
    let offset = (0..=kmer.len() - m).min_by_key(|&offset| rank(&kmer[offset..offset + m])).unwrap();
    if b"AC".contains(&kmer.as_bytes()[offset + m / 2]) {
        Anchored { letters: kmer, offset }
    } else {
        Anchored { letters: reverse_complement(&kmer), offset: kmer.len() - m - offset }
    }
}

fn spelled<W: Word>(kmer: SuperKmer<W>, scheme: Scheme) -> Anchored {
    let mut text = Vec::new();
    kmer.bases.spell(scheme.k(), &mut text);
    Anchored { letters: String::from_utf8(text).unwrap(), offset: kmer.span.offset as usize }
}

fn check<W: Word>(page: &str, scheme: Scheme) {
    let kmers = positions(page, scheme.k() as usize);
    let expected: Vec<_> = kmers.iter().map(|kmer| Some(anchored(kmer.as_ref()?, scheme.m() as usize))).collect();
    for (kmer, expected) in kmers.iter().flatten().zip(expected.iter().flatten()) {
        assert_eq!(&spelled(lone_kmer(word::parse::<W>(kmer.as_bytes()).unwrap(), scheme), scheme), expected);
    }
    let mut first = None;
    for simd in Simd::available() {
        let mut splitter = Splitter::new(scheme, None, simd);
        splitter.split("ACGTTGCA".repeat(500).as_bytes());
        splitter.split(page.as_bytes());
        let mut found = vec![None; kmers.len()];
        for placed in splitter.superkmers::<W>(scheme) {
            let count = placed.superkmer.span.kmers;
            for index in 0..count {
                let position = placed.position + if placed.reversed { count - 1 - index } else { index };
                assert_eq!(
                    found[position as usize].replace(spelled(placed.superkmer.slice(index, 1, scheme), scheme)),
                    None
                );
            }
        }
        assert!(found == expected, "{scheme:?} {}", simd.name());
        let all: Vec<_> = splitter.superkmers::<W>(scheme).map(|placed| placed.superkmer).collect();
        assert!(*first.get_or_insert(all.clone()) == all, "{scheme:?} {}", simd.name());
    }
}

#[test]
fn every_kernel_finds_the_minimizers_that_the_format_defines() {
    let mut rng = Rng::with_seed(1);
    for round in 0..100 {
        let (k, m) = scheme(&mut rng, round);
        // Longer than the longest tile.
        let source = genome(&mut rng, 2100);
        let mut page = reads(&mut rng, &source, 6).join("\0") + &source;
        page.truncate([0, 63, 64, 65, 1023, 1024 + k].get(round.wrapping_sub(8)).copied().unwrap_or(usize::MAX));
        let scheme = Scheme::new(k as u32, Some(m as u32)).unwrap();
        if k < 32 { check::<u64>(&page, scheme) } else { check::<u128>(&page, scheme) }
    }
}

#[test]
fn random_sequence_has_the_usual_density_of_minimizers() {
    let mut splitter = Splitter::new(Scheme::DEFAULT, None, Simd::chosen());
    splitter.split(random(&mut Rng::with_seed(2), 65_000).as_bytes());
    let kmers_each = 64_970.0 / splitter.superkmers::<u64>(Scheme::DEFAULT).len() as f64;
    assert!((8.8..9.3).contains(&kmers_each), "{kmers_each}");
}

#[test]
fn a_route_gives_its_minimizer_back() {
    let mut rng = Rng::with_seed(3);
    for m in (1..=31).step_by(2).flat_map(|m| [m; 50]) {
        let minimizer = number(&anchored(&random(&mut rng, m), m).letters);
        let key = Route::of(minimizer, m as u32).0 & !(!0 >> Route::key_bits(m as u32));
        assert_eq!(Route(key).minimizer(m as u32), minimizer);
    }
}

#[test]
fn the_vectors_in_the_manual_hold() {
    let manual = include_str!("../../docs/formats.md");
    let rows: Vec<Vec<_>> =
        manual.lines().map(|line| line.split('|').map(|cell| cell.trim_matches([' ', '`'])).collect()).collect();
    let vectors: Vec<_> = rows.iter().filter(|row| row.len() == 7 && row[5].starts_with("0x")).collect();
    assert_eq!(vectors.len(), 6);
    for row in vectors {
        let scheme = Scheme::new(row[1].len() as u32, Some(row[2].parse().unwrap())).unwrap();
        let kmer = lone_kmer(word::parse::<u128>(row[1].as_bytes()).unwrap(), scheme);
        assert_eq!((kmer.minimizer(scheme), rank(row[3]).to_string()), (number(row[3]), row[4].to_owned()));
        assert_eq!(format!("{:#018x}", kmer.route(scheme).0), row[5]);
    }
}

#[cfg(target_arch = "x86_64")]
#[test]
fn an_octet_has_the_records_and_the_routes_of_its_eight_superkmers() {
    use obi::format::record;
    use obi::kmer::lanes::{Avx2, OCTET};

    let Some(avx2) = Simd::available().into_iter().find_map(Avx2::of) else { return };
    let mut rng = Rng::with_seed(4);
    let scheme = Scheme::DEFAULT;
    let mut splitter = Splitter::new(scheme, None, Simd::chosen());
    for _ in 0..20 {
        let source = genome(&mut rng, 3000);
        splitter.split((reads(&mut rng, &source, 30).join("N") + &source).as_bytes());
        assert!(splitter.count() > 300);
        for (number, placed) in splitter.superkmers::<u64>(scheme).enumerate() {
            let lane = number % OCTET;
            let octet = splitter.octet(number - lane, avx2);
            let mut expected = [0; _];
            let bytes = record::write(&placed.superkmer, 1, scheme, &mut expected);
            assert_eq!(record::short_record_bytes(octet.flanks.kmers().to_array()[lane]), bytes);
            assert_eq!(record::write_octet(&octet)[lane][..bytes], expected[..bytes]);
            let key = octet.route_keys().to_array()[lane];
            assert_eq!(Route::from_key(u64::from(key) << 32, scheme.m()), placed.route);
            assert_eq!(octet.position.to_array()[lane], placed.position);
            assert_eq!(octet.reversed.to_array()[lane] != 0, placed.reversed);
        }
    }
}
