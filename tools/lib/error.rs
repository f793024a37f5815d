//! The one error type: a sentence for the user, a kind that decides the exit code, and what caused it.
//!
//! An error gains its file and place as it rises, through [`Error::at`]. It can be cloned, because one failure may
//! have to stop several threads.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::{fmt, io};

/// The result of anything in this crate that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// What sort of trouble an [`Error`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Bad input, or a fault of the system. [`Error::is_damaged`] and [`Error::io_error`] tell more.
    Failure,
    /// Arguments that make no sense.
    Usage,
    /// The memory budget is too small for the work.
    Memory,
    /// Whoever read the output has stopped reading.
    ClosedPipe,
    /// The caller cancelled the work.
    Cancelled,
}

/// One sentence with the file, the place, the cause and, where there is one, the cure.
///
/// ```
/// let error = obi::Index::open("no such file.obi").err().unwrap();
/// assert_eq!(error.io_error().map(std::io::Error::kind), Some(std::io::ErrorKind::NotFound));
/// assert!(!error.is_damaged());
/// ```
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: Box<str>,
    damaged: bool,
    source: Option<Arc<io::Error>>,
}

// An `io::Error` lacks these two only because it may box any type. Ours is never changed, and callers rely on them.
impl UnwindSafe for Error {}
impl RefUnwindSafe for Error {}

impl Error {
    /// What sort of trouble this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Whether a file was read without trouble, but is cut short or does not hold what was written to it. Trying
    /// again will not help: the file must be copied or built anew. The kind is then [`ErrorKind::Failure`].
    pub fn is_damaged(&self) -> bool {
        self.damaged
    }

    /// The failed read or write behind this error, if there was one. It is also the error's `source`.
    pub fn io_error(&self) -> Option<&io::Error> {
        self.source.as_deref()
    }

    fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into().into(), damaged: false, source: None }
    }

    /// Input that is refused, or work that cannot be done.
    #[doc(hidden)]
    pub fn failure(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Failure, message)
    }

    /// A file that is cut short or corrupt. The message is shown as it is given.
    #[doc(hidden)]
    pub fn damaged(message: impl Into<String>) -> Self {
        Self { damaged: true, ..Self::failure(message) }
    }

    /// Arguments that make no sense.
    #[doc(hidden)]
    pub fn usage(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    /// A budget that is too small.
    #[doc(hidden)]
    pub fn memory(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Memory, message)
    }

    /// Work that the caller has cancelled.
    pub(crate) fn cancelled() -> Self {
        Self::new(ErrorKind::Cancelled, "the work was cancelled")
    }

    /// Puts the file or place in front of the message.
    #[doc(hidden)]
    pub fn at(self, place: impl fmt::Display) -> Self {
        Self { message: format!("{place}: {}", self.message).into(), ..self }
    }

    /// Puts what the user can do about it after the message.
    #[doc(hidden)]
    pub fn with_cure(self, cure: impl fmt::Display) -> Self {
        Self { message: format!("{}; {cure}", self.message).into(), ..self }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(self.io_error()?)
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        // One of ours that travelled through a `Read` or a `Write` comes out as it went in.
        if let Some(inner) = error.get_ref().and_then(|inner| inner.downcast_ref::<Error>()) {
            return inner.clone();
        }
        let kind = if error.kind() == io::ErrorKind::BrokenPipe { ErrorKind::ClosedPipe } else { ErrorKind::Failure };
        let text = error.to_string();
        let without_number = text.split(" (os error").next().unwrap_or(&text);
        Self { source: Some(Arc::new(error)), ..Self::new(kind, without_number) }
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        io::Error::other(error)
    }
}

/// Adds the file or place to an error as it rises.
pub(crate) trait Context<T> {
    /// As [`Error::at`], on the error if there is one.
    fn at(self, place: impl fmt::Display) -> Result<T>;
}

impl<T, E: Into<Error>> Context<T> for std::result::Result<T, E> {
    fn at(self, place: impl fmt::Display) -> Result<T> {
        self.map_err(|error| error.into().at(place))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What happens to an error on its way up: it gains a place and a cure, and passes through a `Read`.
    fn risen(error: Error) -> Error {
        io::Error::from(error.at("file").with_cure("try this")).into()
    }

    #[test]
    fn a_failed_read_keeps_its_source_and_is_no_damage() {
        let error = risen(io::Error::from_raw_os_error(libc::EACCES).into());
        let source = std::error::Error::source(&error).unwrap().downcast_ref::<io::Error>().unwrap();
        assert_eq!(source.raw_os_error(), Some(libc::EACCES));
        assert_eq!(error.to_string(), "file: Permission denied; try this");
        assert_eq!(error.kind(), ErrorKind::Failure);
        assert!(!error.is_damaged());
    }

    #[test]
    fn damage_stays_damage_and_is_still_a_failure() {
        let error = risen(Error::damaged("a checksum is wrong"));
        assert!(error.is_damaged() && error.io_error().is_none());
        assert_eq!(error.kind(), ErrorKind::Failure);
    }

    const _: () = {
        const fn has_the_released_traits<T: Clone + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
        has_the_released_traits::<Error>();
    };
}
