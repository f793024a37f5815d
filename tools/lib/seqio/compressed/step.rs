//! What a step of decompressing gives, whatever the format.

use crate::Error;

/// What one call of a decoder did, in bytes.
pub(super) struct Step {
    pub consumed: usize,
    pub produced: usize,
    pub ended: bool,
}

impl Step {
    /// Refuses a step that did nothing with `input`, as the next would do the same.
    pub fn checked(self, input: &[u8]) -> Decoding<Self> {
        match self {
            Self { consumed: 0, produced: 0, ended: false } if input.is_empty() => Err(Fault::CutShort),
            Self { consumed: 0, produced: 0, ended: false } => Err(Fault::Damaged),
            step => Ok(step),
        }
    }
}

/// Why a member cannot be decompressed.
#[derive(Debug)]
pub(super) enum Fault {
    Damaged,
    CutShort,
    WindowTooLarge,
    /// The trouble is not in the data, and the error says what it is.
    Other(Error),
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}

/// The result of a step of decompressing.
pub(super) type Decoding<T> = Result<T, Fault>;
