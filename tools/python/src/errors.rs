//! Turns the library's errors and notices into Python's exceptions, warnings and log records.

use obi::{ErrorKind, Notice};
use pyo3::create_exception;
use pyo3::exceptions::{PyMemoryError, PyOSError, PyUserWarning, PyValueError};
use pyo3::prelude::*;

create_exception!(
    obi,
    DamagedFileError,
    PyOSError,
    "A file is cut short, or does not hold what was written to it. It must be copied or built anew."
);
create_exception!(obi, ObiWarning, PyUserWarning, "What a tool would print as a warning.");

/// A warning should point at the user's line, which is one frame above the package's.
const USERS_FRAME: u32 = 2;

/// The exception of the fitting kind, with the tools' message.
pub fn exception(error: obi::Error) -> PyErr {
    let message = error.to_string();
    if error.is_damaged() {
        return DamagedFileError::new_err(message);
    }
    match (error.kind(), error.io_error()) {
        (ErrorKind::Memory, _) => PyMemoryError::new_err(message),
        (_, Some(cause)) => match cause.raw_os_error() {
            // Given a number, `OSError` makes the subclass that goes with it, such as `FileNotFoundError`.
            Some(number) => PyOSError::new_err((number, message)),
            None => std::io::Error::new(cause.kind(), message).into(),
        },
        (ErrorKind::Failure | ErrorKind::Usage, None) => PyValueError::new_err(message),
        _ => PyOSError::new_err(message),
    }
}

/// Raises a warning, or logs a note. This fails if the user has made warnings errors.
pub fn report(py: Python<'_>, notice: Notice) -> PyResult<()> {
    if notice.is_warning {
        py.import("warnings")?.call_method1("warn", (notice.message, py.get_type::<ObiWarning>(), USERS_FRAME))?;
    } else {
        py.import("logging")?.call_method1("getLogger", ("obi",))?.call_method1("info", ("%s", notice.message))?;
    }
    Ok(())
}
