//! No file makes a reader panic: neither any bytes at all, nor a valid file changed behind valid checksums.

#![no_main]

#[path = "../../support/container.rs"]
mod container;

use container::{consume, resealed, verify};

macro_rules! fixtures {
    ($($name:literal),*) => { [$(include_bytes!(concat!("../../fixtures/", $name))),*] };
}
const FILES: [&[u8]; 20] = fixtures!(
    "v1/reads.skm",
    "v1/reads.drp",
    "v1/reads.cnt",
    "v1/reads.cmp",
    "v1/reads.utg",
    "v1/dense.obi",
    "v1/exact.obi",
    "v1/approx.obi",
    "v1/wide.obi",
    "v1/crowded.obi",
    "v1/merged.obi",
    "v1/merged.dst",
    "v1/reads.fmi",
    "v2/dense.obi",
    "v2/merged.obi",
    "v2/strains.obi",
    "v2/merged.dst",
    "v2/gapped.fmi",
    "v2/reads.frg",
    "v2/reads.pat"
);
const SEQUENCE: &[u8] = include_bytes!("../../fixtures/crowded.fa");

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((&choice, rest)) = bytes.split_first() else { return };
    let path = std::env::temp_dir().join(format!("obi-fuzz-{}", std::process::id()));
    let (file, phase) = match FILES.get(usize::from(choice) % (FILES.len() + 1)) {
        Some(file) => resealed(
            file,
            &rest
                .as_chunks()
                .0
                .iter()
                .map(|&[a, b, bits]| (usize::from(u16::from_le_bytes([a, b])), bits))
                .collect::<Vec<_>>(),
        ),
        None => (rest.to_vec(), obi::format::Phase::CHAIN[usize::from(choice) / (FILES.len() + 1) % 6]),
    };
    std::fs::write(&path, file).expect("the temporary folder can be written");
    let _ = (verify(&path), consume(&path, phase, SEQUENCE), std::fs::remove_file(&path));
});
