//! Any number of threads reads the same records from a file, and finds the same fault in it.

use crate::both_paths::{normalised, owned_records};
use crate::input_cases as cases;
use crate::shell::Dir;
use obi::runtime::on_threads;
use obi::runtime::pipeline::Pipeline;
use obi::seqio::{Chunk, ChunkOptions, Chunks, Input, Page, PageOptions, Pages, ReadAhead, decompress_ahead};
use std::io::{Read, Write};

const K: usize = 31;
const AMPLE_BYTES: u64 = 1 << 30;
/// Enough for one member of gzip to be inflated in stretches.
const MANY: usize = 8;

/// What was read, or the message of the refusal.
type Outcome<T> = Result<T, String>;

fn pages(input: &Input, page_bytes: usize, threads: usize, read_ahead: &ReadAhead) -> Outcome<Vec<Vec<u8>>> {
    let options = PageOptions { page_bytes, read_ahead: read_ahead.clone(), ..PageOptions::new(K) };
    let pages = Pages::new(std::slice::from_ref(input), options);
    let found = on_threads(threads, || {
        let mut page = Page::default();
        let mut found = Vec::new();
        while pages.fill(&mut page)? {
            found.push(page.bases().to_vec());
        }
        Ok(found)
    });
    let mut found = found.map_err(|error| error.to_string())?.concat();
    found.sort();
    Ok(found)
}

/// The sorted pages that some sequences make.
fn expected_pages<'a>(sequences: impl IntoIterator<Item = &'a [u8]>, page_bytes: usize) -> Vec<Vec<u8>> {
    let bases = normalised(sequences);
    let starts = (0..bases.len().saturating_sub(K - 1)).step_by(page_bytes - (K - 1));
    let mut pages: Vec<_> = starts.map(|start| bases[start..bases.len().min(start + page_bytes)].to_vec()).collect();
    pages.sort();
    pages
}

/// The sequences in order, read as a query does.
fn sequences(input: &Input, threads: usize, read_ahead: &ReadAhead) -> Outcome<Vec<Vec<u8>>> {
    let options = ChunkOptions { chunk_bytes: 20_000, read_ahead: read_ahead.clone(), ..ChunkOptions::default() };
    let mut chunks = Chunks::open(input, options).map_err(|error| error.to_string())?;
    let mut found = Vec::new();
    let outcome = Pipeline { threads, backlog: AMPLE_BYTES }.run_with(
        read_ahead.errands(),
        || {
            let mut chunk = Chunk::default();
            Ok(chunks.next(&mut chunk)?.then_some(chunk))
        },
        || (),
        |(), chunk, emit| owned_records(&chunk).into_iter().try_for_each(|record| emit(record.sequence)),
        |sequence| {
            found.push(sequence);
            Ok(())
        },
    );
    outcome.map(|_| found).map_err(|error| error.to_string())
}

/// All the bytes that come out, and the error after them.
fn text(input: &Input, threads: usize, read_ahead: &ReadAhead) -> (Vec<u8>, Outcome<()>) {
    let mut bytes = Vec::new();
    let outcome = read_ahead.errands().serve(threads, || {
        decompress_ahead(input, u64::MAX, Default::default(), read_ahead)?.read_to_end(&mut bytes)?;
        Ok(())
    });
    (bytes, outcome.map_err(|error| error.to_string()))
}

/// Reads of a small genome, so that deflate copies from far back, with qualities that start as headers do.
fn reads(rng: &mut fastrand::Rng, count: usize) -> (Vec<String>, String) {
    let genome = cases::random_letters(rng, b"ACGT", 20_000);
    let mut text = String::new();
    let mut sequences = Vec::new();
    for number in 0..count {
        let sequence = &genome[rng.usize(..19_000)..][..rng.usize(40..200)];
        let quality = cases::random_letters(rng, b"@>+GGCCAI#", sequence.len());
        text += &format!("@read.{number} é\n{sequence}\n+\n{quality}\n");
        sequences.push(sequence.to_owned());
    }
    (sequences, text)
}

/// One member, in which a block ends after every `block_bytes` of text or sooner.
fn gzip_in_blocks(text: &[u8], block_bytes: usize) -> Vec<u8> {
    let mut encoder = flate2::Compress::new_gzip(flate2::Compression::new(4), 15);
    let mut bytes = Vec::with_capacity(text.len() + 1000);
    for block in text.chunks(block_bytes) {
        // Unlike the other flushes, this one lets the next block start at any bit.
        encoder.compress_vec(block, &mut bytes, flate2::FlushCompress::Partial).unwrap();
    }
    assert_eq!(
        encoder.compress_vec(&[], &mut bytes, flate2::FlushCompress::Finish).unwrap(),
        flate2::Status::StreamEnd
    );
    bytes
}

/// `text` in each form that several threads can share.
fn shared_forms(dir: &Dir, text: &[u8]) -> Vec<cases::Case> {
    let members = |compress: fn(&[u8]) -> Vec<u8>| text.chunks(25_000).flat_map(compress).collect::<Vec<_>>();
    let after_a_skippable_frame = |text: &[u8]| [&b"\x50\x2a\x4d\x18\x01\0\0\0x"[..], &cases::zstd(text)].concat();
    dir.write("text", text);
    dir.run("xz -0 -T2 --block-size=30000 < text > blocks.xz");
    vec![
        ("bgzf", cases::bgzf_blocks(text, 9000).concat()),
        ("gzip members", members(cases::gzip)),
        ("one gzip member", gzip_in_blocks(text, 5000)),
        ("zstd frames", members(after_a_skippable_frame)),
        ("bzip2 streams", members(cases::bzip2)),
        ("xz streams", members(cases::xz)),
        ("xz blocks", dir.read("blocks.xz")),
    ]
}

/// The same bytes as a file, which is read at any place, and as a stream, which is read as a pipe is.
fn file_and_stream(dir: &Dir, bytes: &[u8]) -> [Input; 2] {
    dir.write("file", bytes);
    let file = Input::resolve(&[dir.path("file")], None).unwrap().remove(0);
    let stream = Input::from_bytes(file.to_string(), bytes);
    [file, stream]
}

#[test]
fn most_of_a_compressed_file_is_read_by_errands_and_gives_the_same_records() {
    let dir = Dir::new();
    let mut rng = fastrand::Rng::with_seed(20);
    let (expected, fastq) = reads(&mut rng, 2500);
    let expected: Vec<_> = expected.into_iter().map(String::into_bytes).collect();
    for (name, bytes) in shared_forms(&dir, fastq.as_bytes()) {
        for input in file_and_stream(&dir, &bytes) {
            let errand_bytes = rng.usize(3000..30_000);
            let read_ahead = || ReadAhead::with_errand_bytes(MANY, AMPLE_BYTES, errand_bytes);
            let for_pages = read_ahead();
            let found = pages(&input, 65536, MANY, &for_pages).unwrap();
            assert!(found == expected_pages(expected.iter().map(Vec::as_slice), 65536), "{name}");
            let for_chunks = read_ahead();
            assert!(sequences(&input, MANY, &for_chunks).unwrap() == expected, "{name}");
            for adopted in [for_pages.adopted_bytes(), for_chunks.adopted_bytes()] {
                assert!(adopted as usize > fastq.len() * 3 / 4, "{name}: {adopted} in errands of {errand_bytes}");
            }
        }
    }
}

#[test]
fn nothing_is_decompressed_ahead_without_memory_and_gzip_only_with_many_threads() {
    let (_, fastq) = reads(&mut fastrand::Rng::with_seed(21), 1500);
    let bgzf = cases::bgzf_blocks(fastq.as_bytes(), 9000).concat();
    for (bytes, threads, budget) in [(bgzf, MANY, 100_000), (gzip_in_blocks(fastq.as_bytes(), 5000), 4, AMPLE_BYTES)] {
        let read_ahead = ReadAhead::with_errand_bytes(threads, budget, 10_000);
        assert!(text(&Input::from_bytes("file", bytes), threads, &read_ahead) == (fastq.clone().into(), Ok(())));
        assert_eq!(read_ahead.adopted_bytes(), 0);
    }
}

#[test]
fn a_damaged_file_gives_the_same_text_and_the_same_error_on_any_threads() {
    let dir = Dir::new();
    let mut rng = fastrand::Rng::with_seed(22);
    let (_, fastq) = reads(&mut rng, 900);
    for (name, whole) in shared_forms(&dir, fastq.as_bytes()) {
        let mut refused = 0;
        for round in 0..12 {
            let mut bytes = whole.clone();
            let at = if round < 8 { rng.usize(..bytes.len()) } else { bytes.len() - rng.usize(1..40) };
            match round % 4 {
                0 => bytes[at] ^= 1 << rng.u8(..8),
                1 => bytes.truncate(at),
                2 => drop(bytes.splice(at..bytes.len().min(at + rng.usize(1..3000)), [0; 9])),
                _ => bytes.extend(b"garbage"),
            }
            let errand_bytes = rng.usize(2000..30_000);
            let read_ahead = |threads| ReadAhead::with_errand_bytes(threads, AMPLE_BYTES, errand_bytes);
            let inputs = file_and_stream(&dir, &bytes);
            let alone = text(&inputs[0], 1, &read_ahead(1));
            refused += usize::from(alone.1.is_err());
            for (input, threads) in inputs.iter().zip([MANY, rng.usize(2..=MANY)]) {
                let shared = text(input, threads, &read_ahead(threads));
                assert_eq!((shared.0.len(), &shared.1), (alone.0.len(), &alone.1), "{name}, round {round}");
                assert!(shared.0 == alone.0, "{name}, round {round}");
            }
            let on_pages = pages(&inputs[0], 65536, MANY, &read_ahead(MANY));
            assert_eq!(on_pages.err(), sequences(&inputs[0], 1, &read_ahead(1)).err(), "{name}, round {round}");
        }
        assert!(refused >= 9, "{name}: only {refused} were refused");
    }
}

#[test]
fn what_only_looks_like_a_member_or_a_block_is_not_taken_for_one() {
    let mut rng = fastrand::Rng::with_seed(23);
    let (_, fastq) = reads(&mut rng, 1000);
    let stored = |bytes: &[u8]| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
        encoder.write_all(bytes).unwrap();
        encoder.finish().unwrap()
    };
    // Members that hold whole members, or the blocks of a stream, as their text.
    let members: Vec<u8> = fastq.as_bytes().chunks(3000).flat_map(cases::gzip).collect();
    let content = [b"x", &members[..], &gzip_in_blocks(fastq.as_bytes(), 3000)].concat();
    for bytes in [content.chunks(20_000).flat_map(stored).collect(), stored(&content)] {
        let read_ahead = ReadAhead::with_errand_bytes(MANY, AMPLE_BYTES, 4000);
        assert!(text(&Input::from_bytes("file", bytes), MANY, &read_ahead) == (content.clone(), Ok(())));
    }
}

#[test]
fn stretches_go_on_after_text_that_shrinks_too_much_for_them() {
    let (_, fastq) = reads(&mut fastrand::Rng::with_seed(24), 2000);
    let content = [&fastq.as_bytes()[..100_000], &vec![b'N'; 2 << 20][..], fastq.as_bytes()].concat();
    let input = Input::from_bytes("file", gzip_in_blocks(&content, 20_000));
    let read_ahead = ReadAhead::with_errand_bytes(MANY, AMPLE_BYTES, 30_000);
    assert!(text(&input, MANY, &read_ahead) == (content, Ok(())));
    assert!(read_ahead.adopted_bytes() as usize > fastq.len() / 2, "{}", read_ahead.adopted_bytes());
}

#[test]
fn compressed_bytes_may_come_in_slices_of_any_size() {
    let sequences = cases::sequences(700);
    let with_every_field = {
        let builder = flate2::GzBuilder::new().extra(*b"ab\x01\0x").filename("name").comment("comment");
        let mut encoder = builder.write(Vec::new(), flate2::Compression::best());
        encoder.write_all(cases::fasta(&sequences, 60).as_bytes()).unwrap();
        encoder.finish().unwrap()
    };
    for (name, bytes) in cases::same(&sequences).into_iter().chain([("fields.gz", with_every_field)]) {
        let input = Input::from_bytes(name, bytes);
        let whole = text(&input, 1, &ReadAhead::default());
        assert_eq!(whole.1, Ok(()), "{name}");
        for slice_bytes in [1, 2, 3, 7, 100] {
            assert!(text(&input, 1, &ReadAhead::with_errand_bytes(1, 0, slice_bytes)) == whole, "{name}");
        }
    }
}

#[test]
fn blocks_of_xz_are_refused_wherever_liblzma_refuses_them() {
    let dir = Dir::with(&[("text", cases::fasta(&cases::sequences(300), 60).as_str())]);
    for check in ["crc32", "sha256"] {
        dir.run(&format!("xz -0 -T2 --block-size=300 --check={check} < text > blocks.xz"));
        let whole = dir.read("blocks.xz");
        let read = |bytes: &[u8]| text(&Input::from_bytes("file", bytes), 1, &ReadAhead::default());
        assert_eq!(read(&whole), (dir.read("text"), Ok(())));
        // The first bytes only tell the format.
        for at in 6..whole.len() {
            assert!(read(&whole[..at]).1.unwrap_err().contains("is cut short"), "{at}");
            let mut bytes = whole.clone();
            bytes[at] ^= 1 << (at % 8);
            assert_eq!(read(&bytes).1.is_ok(), liblzma::decode_all(&bytes[..]).is_ok(), "{at}");
        }
    }
}

#[test]
fn a_block_of_bgzf_with_a_wrong_size_loses_no_text() {
    let (_, fastq) = reads(&mut fastrand::Rng::with_seed(25), 40);
    let blocks = cases::bgzf_blocks(fastq.as_bytes(), 2000);
    for claimed in [blocks[0].len() + blocks[1].len(), blocks[0].len() - 1, 1, 65536] {
        let mut bytes = blocks.concat();
        bytes[16..18].copy_from_slice(&((claimed - 1) as u16).to_le_bytes());
        assert!(text(&Input::from_bytes("file", bytes), 1, &ReadAhead::default()) == (fastq.clone().into(), Ok(())));
    }
}

#[test]
fn guesses_at_where_records_start_change_no_base_and_no_error() {
    let dir = Dir::new();
    let mut rng = fastrand::Rng::with_seed(26);
    let genomes: Vec<_> = [3000, 0, 50, 1500].map(|length| cases::random_letters(&mut rng, b"ACGTNa", length)).into();
    // Wrapped qualities that read as whole records.
    let decoy = "@decoy\nACGTACGT\n+\nIIIIIIII\n";
    let wrapped = format!("@r\n{}\n+\n{}", "ACGTG".repeat(23), decoy.repeat(5)).repeat(20);
    let texts = [
        reads(&mut rng, 30).1,
        wrapped,
        cases::fastq(&genomes, "@", 60),
        cases::fasta(&genomes, 60),
        cases::fasta(&genomes, usize::MAX).replace("a>b", &"GATTACA".repeat(200)),
        cases::fasta(&genomes, 60).replace('\n', "\r\n;ACGT\r\n") + &reads(&mut rng, 10).1,
    ];
    let mut refused = 0;
    for round in 0..600 {
        let mut bytes = texts[round % texts.len()].clone().into_bytes();
        for _ in 0..rng.usize(..3) {
            let at = rng.usize(..bytes.len());
            bytes[at] = *rng.choice(b"\n\n\r @+>;LE\x01").unwrap();
        }
        let input =
            file_and_stream(&dir, &bytes)[rng.usize(..2)].clone().with_min_quality(*rng.choice(&[0, 35]).unwrap());
        let page_bytes = rng.usize(K..700);
        let threads = rng.usize(1..4);
        // The record path makes no guesses.
        let expected = sequences(&input, 1, &ReadAhead::default());
        let expected = expected.map(|found| expected_pages(found.iter().map(Vec::as_slice), page_bytes));
        refused += usize::from(expected.is_err());
        let found = pages(&input, page_bytes, threads, &ReadAhead::new(threads, 0));
        assert_eq!(found.as_ref().err(), expected.as_ref().err(), "round {round}");
        assert!(found == expected, "round {round}");
    }
    assert!((100..400).contains(&refused), "{refused} were refused");
}

#[test]
fn the_tools_give_the_same_bytes_from_any_form_on_any_threads() {
    let dir = Dir::new();
    let (_, fastq) = reads(&mut fastrand::Rng::with_seed(27), 20_000);
    dir.write("reads.fq", &fastq);
    dir.write("reads.bgz", cases::bgzf_blocks(fastq.as_bytes(), 60_000).concat());
    dir.write("reads.gz", gzip_in_blocks(fastq.as_bytes(), 100_000));
    dir.run("obi-build reads.fq -t 1 -p 2 -o one.obi; obi-query -i one.obi reads.fq -t 1 -o one.tsv");
    for source in ["reads.bgz", "reads.gz", "<(cat reads.bgz)"] {
        dir.run(&format!("obi-build {source} -t {MANY} -p 2 -o many.obi"));
        dir.run(&format!("obi-query -i one.obi {source} -t {MANY} -o many.tsv"));
        dir.assert_same("one.obi", "many.obi");
        dir.assert_same("one.tsv", "many.tsv");
    }
}

#[test]
fn a_report_tells_what_only_one_thread_could_do() {
    let dir = Dir::new();
    dir.write("reads.gz", cases::gzip(reads(&mut fastrand::Rng::with_seed(28), 10_000).1.as_bytes()));
    let cpu = |threads: usize, key: &str| dir.json(&format!("{threads}.json"))["cpu"][key].as_f64().unwrap();
    for threads in [1, 2] {
        dir.run(&format!("obi-build reads.gz -t {threads} --report {threads}.json -o x.obi"));
        let parts = ["reading_seconds", "writing_seconds", "alone_seconds"].map(|key| cpu(threads, key));
        assert!(threads == 1 || parts.iter().all(|&seconds| seconds > 0.0), "{parts:?}");
        assert!((parts.iter().sum::<f64>() / cpu(threads, "seconds") - cpu(threads, "serial_share")).abs() < 1e-3);
    }
    // These are shares of CPU time, which a busy machine does not change.
    assert!(cpu(1, "serial_share") > 0.9 && cpu(2, "serial_share") < 0.8);
}
