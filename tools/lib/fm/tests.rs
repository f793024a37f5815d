use super::backing::{Array, Pages};
use super::bwt::Shape;
use super::construct::{Cut, Encoder, SAMPLED, SortTask, sort_with};
use super::line::{LINE_ROWS, SUPERBLOCK_ROWS};
use super::reference::{SEPARATOR, Segment};
use super::*;
use crate::format::source::Source;
use fastrand::Rng;

fn exact(record: usize, start: u64, strand: Strand) -> Hit {
    Hit { strand, record: record as u64, start, mismatches: 0 }
}

fn reference(records: &[Vec<u8>]) -> Reference {
    let mut reference = Reference::default();
    for (number, record) in records.iter().enumerate() {
        reference.start_record(number.to_string().as_bytes());
        reference.extend(record);
    }
    reference
}

fn build(reference: Reference, sample_rate: u32) -> crate::Result<InMemory> {
    Recipe::new(&reference, sample_rate)?.build(reference, 2)
}

fn meaning(code: u8) -> &'static str {
    let codes = "A=A C=C G=G T=T U=T R=AG Y=CT S=CG W=AT K=GT M=AC B=CGT D=AGT H=ACT V=ACG N=ACGT I=ACGT";
    &codes.split(' ').find(|entry| entry.as_bytes()[0] == code.to_ascii_uppercase()).unwrap()[2..]
}

/// Compares the pattern with every window of every record.
fn naive(records: &[Vec<u8>], pattern: &[u8], tolerance: Tolerance) -> Vec<Hit> {
    let meanings: Vec<&str> = pattern.iter().map(|&code| meaning(code)).collect();
    let mut hits = Vec::new();
    for (strand, bases) in [(Strand::Forward, b"ACGTT"), (Strand::Reverse, b"TGCAA")] {
        let read = |letter: &u8| {
            b"ACGTU".iter().position(|base| base.eq_ignore_ascii_case(letter)).map_or('-', |at| bases[at].into())
        };
        for (record, letters) in (0..).zip(records) {
            let letters: Vec<char> = letters.iter().map(read).collect();
            for (start, window) in (0..).zip(letters.windows(pattern.len())) {
                let letter = |at: usize| window[if strand == Strand::Forward { at } else { window.len() - 1 - at }];
                let differing = (0..pattern.len()).filter(|&at| !meanings[at].contains(letter(at)));
                let differing: Vec<usize> = differing.take(4).collect();
                let mismatches = differing.len() as u8;
                let end_is_exact = differing.iter().all(|at| pattern.len() - at > tolerance.exact_3prime);
                if mismatches <= tolerance.mismatches && end_is_exact {
                    hits.push(Hit { strand, record, start, mismatches });
                }
            }
        }
    }
    hits
}

fn find(
    index: &FmIndex<impl Backing>,
    letters: &[Vec<u8>],
    tolerance: Tolerance,
    max_hits: Option<u64>,
) -> crate::Result<Vec<Option<Hits>>> {
    let mut patterns = Patterns::default();
    letters.iter().try_for_each(|letters| patterns.push(letters))?;
    index.find(&patterns, tolerance, max_hits)
}

fn hits(index: &FmIndex<impl Backing>, letters: &[Vec<u8>]) -> crate::Result<Vec<Vec<Hit>>> {
    let found = find(index, letters, Tolerance::default(), None)?;
    Ok(found.into_iter().map(|hits| hits.unwrap().listed).collect())
}

fn random(rng: &mut Rng, alphabet: &[u8], len: usize) -> Vec<u8> {
    (0..len).map(|_| alphabet[rng.usize(..alphabet.len())]).collect()
}

/// Stretches of the records laid end to end, so that some straddle an end or an N, with a few letters changed.
fn patterns(rng: &mut Rng, records: &[Vec<u8>], count: usize) -> Vec<Vec<u8>> {
    let text = [records.concat(), b"ACGT".to_vec()].concat();
    let pattern = |_| {
        let start = rng.usize(..text.len());
        let longest = [4, 12, 80][rng.usize(..3)];
        let mut pattern: Vec<u8> = text[start..].iter().take(rng.usize(1..=longest)).copied().collect();
        pattern.iter_mut().filter(|letter| !b"ACGTUacgtu".contains(letter)).for_each(|letter| *letter = b'A');
        for _ in 0..rng.usize(..6).saturating_sub(3) {
            let at = rng.usize(..pattern.len());
            pattern[at] = random(rng, b"ACGTuRYSWKMBDHVNIrni", 1)[0];
        }
        pattern
    };
    (0..count).map(pattern).filter(|pattern| !pattern.iter().all(|code| b"NnIi".contains(code))).collect()
}

fn assert_naive(rng: &mut Rng, records: &[Vec<u8>], sample_rate: u32, count: usize) {
    let patterns = patterns(rng, records, count);
    let expected: Vec<_> = patterns.iter().map(|pattern| naive(records, pattern, Tolerance::default())).collect();
    let built = build(reference(records), sample_rate).unwrap();
    let stored = file::write(&built, records.len() as u64, tempfile::NamedTempFile::new().unwrap()).unwrap();
    let source = &Source::resolve(&[stored.path().to_owned()], None).unwrap()[0];
    assert_eq!(hits(&FmIndex::new(built).unwrap(), &patterns).unwrap(), expected);
    assert_eq!(hits(&file::load(source, &std::env::temp_dir()).unwrap(), &patterns).unwrap(), expected);
}

#[test]
fn both_backings_find_what_a_naive_search_finds() {
    let rng = &mut Rng::with_seed(1);
    for round in 0..120 {
        let alphabet = [&b"ACGT"[..], b"ACGTACGTacgtUuNR-", b"AAAAAAAT", b"AN", b"T"][round % 5];
        let (count, longest) = [(1, 1500), (4, 300), (150, 8)][round % 3];
        let mut records: Vec<_> = (0..count).map(|_| random(&mut rng.fork(), alphabet, rng.usize(..longest))).collect();
        records.push(records[0].clone());
        let sample_rate = [1, 2, 3, 7, 16, 100, MAX_SAMPLE_RATE][round % 7];
        assert_naive(rng, &records, sample_rate, 25);
    }
}

#[test]
fn a_text_may_end_anywhere_in_a_line_or_fill_it_exactly() {
    let rng = &mut Rng::with_seed(2);
    let line = LINE_ROWS as usize;
    for len in [0, 1, 2].into_iter().chain([line / 2, line, 2 * line, 8 * line].into_iter().flat_map(|n| n - 2..n + 2))
    {
        let records = [random(rng, b"ACGT", len)];
        assert_naive(rng, &records, 16, 60);
    }
}

#[test]
fn more_patterns_than_a_batch_holds_keep_their_own_answers() {
    let rng = &mut Rng::with_seed(3);
    let records = [random(rng, b"ACGT", 2000)];
    assert_naive(rng, &records, 8, 1300);
}

#[test]
fn counts_carry_over_superblocks_even_when_the_last_is_exactly_full() {
    let rng = &mut Rng::with_seed(4);
    let records = [(); 64].map(|()| random(rng, b"ACGT", 2 * SUPERBLOCK_ROWS as usize / 64 - 1));
    let index = FmIndex::new(build(reference(&records), 16).unwrap()).unwrap();
    let origins: Vec<_> = (0..3000).map(|number| (number % 64, rng.u64(..2) * rng.u64(..100_000))).collect();
    let patterns: Vec<_> = origins.iter().map(|&(record, at)| records[record][at as usize..][..40].to_vec()).collect();
    let expected: Vec<_> = origins.iter().map(|&(record, at)| vec![exact(record, at, Strand::Forward)]).collect();
    assert_eq!(hits(&index, &patterns).unwrap(), expected);
}

#[test]
fn wide_and_narrow_suffix_arrays_give_the_same_rows() {
    let reference = reference(&[random(&mut Rng::with_seed(5), b"ACGTACGTACGTN", 9000)]);
    let text = reference.text();
    let [narrow, wide] =
        [sort_with::<i32>, sort_with::<i64>].map(|sort| sort(SortTask::whole(text), 5, &[77]).unwrap());
    assert_eq!(narrow.symbols(), wide.symbols());
    assert_eq!((narrow.positions, narrow.ranks), (wide.positions, wide.ranks));
}

#[test]
fn halves_that_are_merged_give_the_bytes_of_one_sort_at_the_predicted_size() {
    let rng = &mut Rng::with_seed(7);
    let mut merged = 0;
    for round in 0..400 {
        // Runs of one base overflow a gap's byte and the merge's buffer, and copies make long ties between the halves.
        let mut text = random(rng, b"ACGT", 30);
        for _ in 0..rng.usize(1..12) {
            let len = rng.usize(..300);
            let from = rng.usize(..text.len());
            let longest_run = if round % 10 == 0 { 40_000 } else { 600 };
            match rng.u8(..4) {
                0 => text.extend(random(rng, b"ACGTN", len)),
                1 => text.extend(vec![b"ACGT"[len % 4]; rng.usize(..longest_run)]),
                2 => text.extend_from_within(from..),
                _ => text.extend(random(rng, b"ACGT", len)),
            }
        }
        let records = [text];
        let uncut = Recipe::uncut(reference(&records).census(), rng.u32(1..20)).unwrap();
        let mut halves = uncut;
        let source = reference(&records);
        let mut anywhere = |_| Cut::try_at(source.text(), rng.usize(..source.text().len()), rng.usize(1..9), 6);
        halves.cut = (0..20).find_map(&mut anywhere);
        halves.in_turn = round % 2 == 0;
        merged += usize::from(halves.cut.is_some());
        let [whole, halves] = [uncut, halves].map(|recipe| recipe.build(reference(&records), 1 + round % 3).unwrap());
        assert!(Array::ALL.iter().all(|&array| whole.fetch(array) == halves.fetch(array)), "round {round}");
        assert_eq!(Array::ALL.map(|array| whole.fetch(array).len() as u64).iter().sum::<u64>(), uncut.index_bytes());
    }
    assert!(merged > 200, "only {merged} texts were cut");
}

#[test]
fn a_genome_takes_at_most_three_quarters_of_a_byte_a_base_and_a_larger_text_than_the_limit_is_refused() {
    let census = |bases| Census { records: 200, letters: bases, bases, segments: 1000, name_bytes: 4000 };
    for bases in [5_000_000, 70_000_000, 3_100_000_000, 16_000_000_000] {
        assert!(Recipe::uncut(census(bases), DEFAULT_SAMPLE_RATE).unwrap().index_bytes() <= bases / 4 * 3);
    }
    assert!(Recipe::uncut(census(1 << 40), 16).unwrap_err().to_string().contains("2^40"));
}

#[test]
fn offsets_in_a_record_go_past_32_bits() {
    let mut reference = reference(&[b"ACGTT".to_vec()]);
    reference.add_gap(1 << 33);
    reference.extend(b"GGGAC");
    let index = FmIndex::new(build(reference, 4).unwrap()).unwrap();
    assert_eq!(hits(&index, &[b"GGAC".to_vec()]).unwrap(), [[exact(0, (1 << 33) + 6, Strand::Forward)]]);
}

/// In A…ACGGC the suffixes before the tail sort in the order of the text, so no suffix array has to be held.
#[test]
#[ignore = "takes 3 GiB of memory"]
fn rows_and_positions_go_past_32_bits() {
    let run = (1usize << 32) + 1000;
    let mut encoder = Encoder::new(Shape { rows: run as u64 + 5, sample_rate: 64 }).unwrap();
    let mut positions = (0..).step_by(64);
    let mut symbols: Vec<u8> = (0..1 << 20).map(|row| if row % 64 == 0 { SAMPLED } else { 0 }).collect();
    for block in 0..run >> 20 {
        symbols[0] = if block == 0 { SAMPLED | SEPARATOR } else { SAMPLED };
        encoder.push(&symbols, |_| positions.next().unwrap());
    }
    // The last rows are CGGC, C, GC, GGC and the separator, sorted with the separator greatest.
    encoder.push(&[&symbols[..1000], &[0, 2, 2, 1, 1]].concat(), |_| positions.next().unwrap());
    let segments = Pages::of(&[Segment { position: 0, record: 0, offset: 0 }]);
    let places = [segments, Pages::of(&[1u64]), Pages::of(b"0"), Pages::of(&[run as u64 + 4])].map(Result::unwrap);
    let index = FmIndex::new(encoder.finish(places).unwrap()).unwrap();

    let found = hits(&index, &[b"AAAAAAAAAAAACGG".to_vec(), b"GYCGT".to_vec()]).unwrap();
    assert_eq!(found, [[exact(0, run as u64 - 12, Strand::Forward)], [exact(0, run as u64 - 1, Strand::Reverse)]]);
    let counted = find(&index, &[vec![b'A'; 20]], Tolerance::default(), Some(0)).unwrap();
    assert_eq!(counted[0].as_ref().unwrap().total, run as u64 - 19);
}

#[test]
fn arrays_that_contradict_each_other_never_cause_a_panic() {
    let rng = &mut Rng::with_seed(6);
    let records = [random(rng, b"ACGTACGTACGTN", 600), random(rng, b"ACGT", 400)];
    let patterns = patterns(rng, &records, 20);
    let mut refused = 0;
    for _ in 0..600 {
        let mut built = build(reference(&records), 4).unwrap();
        let array = &mut built.0[rng.usize(..Array::ALL.len())];
        let at = rng.usize(..array.len());
        array[at..].iter_mut().take(rng.usize(1..10)).for_each(|byte| *byte = [0, 255, rng.u8(..)][rng.usize(..3)]);
        let used = FmIndex::new(built).and_then(|index| {
            let searched =
                [0, 2].map(|mismatches| find(&index, &patterns, Tolerance { mismatches, exact_3prime: 0 }, None));
            index
                .extractor()?
                .extract(&[Stretch { record: 0, range: 10..500 }, Stretch { record: 1, range: 0..400 }])?;
            searched.into_iter().try_for_each(|found| found.map(drop))
        });
        refused += usize::from(used.is_err());
    }
    assert!(refused > 100, "only {refused} were refused");
}

/// Records with gaps of every short length, at their ends too, and a copy so that intervals have several rows.
fn gapped_records(rng: &mut Rng, round: usize) -> Vec<Vec<u8>> {
    let alphabet = [&b"ACGT"[..], b"ACGTACGTacgtUuNR-", b"AAAAAAAT", b"ACNN", b"AAAAAAAAAAAACN"][round % 5];
    let (count, longest) = [(1, 1200), (4, 200), (60, 14)][round % 3];
    let mut records: Vec<_> = (0..count).map(|_| random(&mut rng.fork(), alphabet, rng.usize(..longest))).collect();
    records.push(records[0].clone());
    records
}

#[test]
fn a_search_with_mismatches_finds_what_a_naive_search_finds_and_a_cap_keeps_the_best() {
    let rng = &mut Rng::with_seed(8);
    let mut hits_over_gaps = 0;
    for round in 0..150 {
        let records = gapped_records(rng, round);
        let index = FmIndex::new(build(reference(&records), [1, 5, 16, 100][round % 4]).unwrap()).unwrap();
        let patterns = patterns(rng, &records, 40);
        let tolerance = Tolerance { mismatches: rng.u8(1..=3), exact_3prime: [0, 0, 1, 3, 9][rng.usize(..5)] };
        let cap = rng.usize(..6);
        let all = find(&index, &patterns, tolerance, None).unwrap();
        let capped = find(&index, &patterns, tolerance, Some(cap as u64)).unwrap();
        for ((pattern, all), capped) in patterns.iter().zip(all).zip(capped) {
            let case = format!("round {round}, {}, {tolerance:?}", pattern.escape_ascii());
            let Some(all) = all else {
                assert!(pattern.iter().filter(|code| !b"NnIi".contains(code)).count() <= tolerance.mismatches.into());
                continue;
            };
            let listed = naive(&records, pattern, tolerance);
            assert_eq!(all, Hits { total: listed.len() as u64, listed, unsure: false }, "{case}");
            let window = |hit: &Hit| &records[hit.record as usize][hit.start as usize..][..pattern.len()];
            hits_over_gaps += all.listed.iter().filter(|hit| window(hit).contains(&b'N')).count();

            let capped = capped.unwrap();
            let ranks = |hits: &Hits| {
                let mut ranks: Vec<_> = hits.listed.iter().map(|hit| (hit.mismatches, hit.strand)).collect();
                ranks.sort();
                ranks
            };
            assert_eq!(capped.total, all.total, "{case}");
            assert_eq!(ranks(&capped), ranks(&all)[..cap.min(all.listed.len())], "{case}");
            assert!(capped.listed.iter().all(|hit| all.listed.contains(hit)), "{case}");
        }
    }
    assert!(hits_over_gaps > 10_000, "only {hits_over_gaps} hits had an N");
}

#[test]
fn without_the_lengths_only_hits_past_a_last_base_are_left_out_and_never_silently() {
    let rng = &mut Rng::with_seed(9);
    let mut left_out = 0;
    for round in 0..45 {
        let records = gapped_records(rng, round);
        let mut arrays = build(reference(&records), 4).unwrap();
        arrays.0[Array::Lengths as usize] = Pages::zeroed(0).unwrap();
        let index = FmIndex::new(arrays).unwrap();
        let to_last_base = |record: &Vec<u8>| {
            record[..record.iter().rposition(|letter| b"ACGTUacgtu".contains(letter)).map_or(0, |at| at + 1)].to_vec()
        };
        let trimmed: Vec<_> = records.iter().map(to_last_base).collect();
        for (record, letters) in (0..).zip(&trimmed) {
            assert_eq!(index.records().unwrap().length(record).unwrap(), letters.len() as u64);
        }
        let patterns = patterns(rng, &records, 20);
        let tolerance = Tolerance { mismatches: rng.u8(1..=3), exact_3prime: rng.usize(..2) };
        for (pattern, hits) in patterns.iter().zip(find(&index, &patterns, tolerance, None).unwrap()) {
            let Some(hits) = hits else { continue };
            assert_eq!(hits.listed, naive(&trimmed, pattern, tolerance));
            let lacks_some = hits.listed != naive(&records, pattern, tolerance);
            assert!(hits.unsure || !lacks_some);
            left_out += usize::from(lacks_some);
        }
    }
    assert!(left_out > 20, "only {left_out} patterns lacked a hit");
}

#[test]
fn any_stretch_is_read_back_with_n_for_what_is_no_base() {
    let rng = &mut Rng::with_seed(10);
    for round in 0..60 {
        let records = gapped_records(rng, round);
        let index = FmIndex::new(build(reference(&records), [1, 3, 16, 300][round % 4]).unwrap()).unwrap();
        let mut stretches = Vec::new();
        let mut expected = Vec::new();
        for (record, letters) in (0..).zip(&records) {
            assert_eq!(index.records().unwrap().length(record).unwrap(), letters.len() as u64);
            let start = rng.usize(..=letters.len());
            for range in [0..letters.len(), start..rng.usize(start..=letters.len())] {
                let read = |letter: &u8| {
                    b"ACGTTN"[b"ACGTU".iter().take_while(|base| !base.eq_ignore_ascii_case(letter)).count()]
                };
                expected.push(letters[range.clone()].iter().map(read).collect::<Vec<_>>());
                stretches.push(Stretch { record, range: range.start as u64..range.end as u64 });
            }
        }
        let extractor = index.extractor().unwrap();
        assert_eq!(extractor.extract(&stretches).unwrap(), expected, "round {round}");
        assert!(extractor.extract(&[Stretch { record: 0, range: 0..records[0].len() as u64 + 1 }]).is_err());
        assert!(extractor.extract(&[Stretch { record: records.len() as u64, range: 0..0 }]).is_err());
    }
}

#[test]
fn a_human_genome_is_built_in_10_gib_when_its_halves_are_sorted_in_turn() {
    let bases = 3_100_000_000;
    let census = Census { records: 200, letters: bases, bases, segments: 1000, name_bytes: 4000 };
    let mut recipe = Recipe::uncut(census, DEFAULT_SAMPLE_RATE).unwrap();
    let text = random(&mut Rng::with_seed(11), b"ACGT", 100);
    recipe.cut = Cut::try_at(&text, 50, 1, 20);
    recipe.cut.as_mut().unwrap().at = bases as usize / 2;
    assert!(recipe.in_turn().peak_bytes() < 10 << 30);
    assert!(recipe.peak_bytes() > 10 << 30);
}
