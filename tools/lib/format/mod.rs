//! The container that every file uses, and the records of each phase. `docs/formats.md` lays out the bytes.
//!
//! A file is a run of sections. A section is a header, blocks and a trailer.

pub mod block;
pub mod header;
pub mod mapped;
pub mod reader;
pub mod record;
pub mod roster;
pub mod source;
pub mod store;
pub mod trailer;
pub mod unitigs;
pub mod varint;
pub mod writer;

use crate::runtime::pipeline::Weigh;
use crate::{Error, Result};
pub use block::Block;
pub use header::{Header, Params, Phase};
use xxhash_rust::xxh3::xxh3_64;

/// The version of the format that this release writes, and the newest that it reads.
pub const VERSION: u16 = 1;

/// The size of a header, of a block's head and of a trailer. Payloads are padded to a multiple of it, so that each
/// starts on a cache line when the file is mapped.
pub const FRAME: usize = 64;

/// One step through a run of sections.
#[derive(Debug)]
pub enum Item {
    Begin(Header),
    Block(Block),
    End { dataset: u64 },
}

impl Weigh for Item {
    fn weight(&self) -> usize {
        match self {
            Self::Block(block) => block.weight(),
            _ => 0,
        }
    }
}

/// Where a phase sends its sections: a file, a folder, or the next phase.
pub type Sink<'a> = dyn FnMut(Item) -> Result<()> + Send + 'a;

/// Takes a phase's blocks as it makes them.
pub type Emit<'a> = dyn FnMut(Block) -> Result<()> + 'a;

/// The error for bytes that are not what a writer of ours would have left.
pub fn damaged(what: impl std::fmt::Display) -> Error {
    Error::failure(format!("the file is damaged ({what}); copy or make it again"))
}

fn cut_short() -> Error {
    Error::failure(
        "the data is cut short; if it came through a pipe the tool before failed, or else copy or make it again",
    )
}

/// Fills the last eight bytes of a frame with the checksum of the rest.
fn seal<T: bytemuck::Pod>(fields: T) -> [u8; FRAME] {
    let mut frame: [u8; FRAME] = bytemuck::cast(fields);
    let checksum = xxh3_64(&frame[..FRAME - 8]);
    frame[FRAME - 8..].copy_from_slice(&checksum.to_le_bytes());
    frame
}

fn unseal<T: bytemuck::Pod>(frame: &[u8; FRAME], what: &str) -> Result<T> {
    if seal(*frame) != *frame {
        return Err(damaged(format_args!("{what} fails its checksum")));
    }
    Ok(bytemuck::cast(*frame))
}

/// Folds a frame into the digest that a trailer holds, so that blocks which were dropped, repeated or moved show.
fn digest(so_far: u64, frame: &[u8; FRAME]) -> u64 {
    xxhash_rust::xxh3::xxh3_64_with_seed(frame, so_far)
}

#[cfg(target_endian = "big")]
compile_error!("the files are little-endian, and are read in place");

impl Weigh for Block {
    fn weight(&self) -> usize {
        self.payload.capacity()
    }
}
