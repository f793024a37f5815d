//! Takes sequences, k-mers and patterns from Python, as `str` or as `bytes`.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes, PyString};

/// Going through a list runs no Python code, so signals are looked for after every so many items.
const ITEMS_PER_SIGNAL_CHECK: usize = 1 << 16;

/// The bytes of one sequence.
pub fn letters<'py>(sequence: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyBytes>> {
    if let Ok(text) = sequence.cast::<PyString>() {
        let bytes = text.encode_utf8()?;
        if bytes.as_bytes().is_ascii() {
            return Ok(bytes);
        }
        // Each character must stay one position, so any other becomes a question mark.
        Ok(text.call_method1("encode", ("ascii", "replace"))?.cast_into()?)
    } else if let Ok(bytes) = sequence.cast::<PyBytes>() {
        Ok(bytes.clone())
    } else if let Ok(bytes) = sequence.cast::<PyByteArray>() {
        Ok(PyBytes::new(sequence.py(), &bytes.to_vec()))
    } else {
        Err(PyTypeError::new_err(format!("a sequence must be str or bytes, not {}", sequence.get_type().name()?)))
    }
}

/// Calls `each` with the bytes of every sequence of an iterable.
pub fn for_each(sequences: &Bound<'_, PyAny>, mut each: impl FnMut(&[u8]) -> PyResult<()>) -> PyResult<()> {
    for (number, sequence) in sequences.try_iter()?.enumerate() {
        each(letters(&sequence?)?.as_bytes())?;
        if number.is_multiple_of(ITEMS_PER_SIGNAL_CHECK) {
            sequences.py().check_signals()?;
        }
    }
    Ok(())
}

/// A copy of many short sequences, which another thread can use.
#[derive(Default)]
pub struct Words {
    letters: Vec<u8>,
    ends: Vec<usize>,
}

impl Words {
    /// Copies the sequences of an iterable.
    pub fn new(sequences: &Bound<'_, PyAny>) -> PyResult<Self> {
        let mut words = Self::default();
        for_each(sequences, |letters| {
            words.letters.extend_from_slice(letters);
            words.ends.push(words.letters.len());
            Ok(())
        })?;
        Ok(words)
    }

    /// Each of them, in order.
    pub fn slices(&self) -> Vec<&[u8]> {
        let mut start = 0;
        self.ends.iter().map(|&end| &self.letters[std::mem::replace(&mut start, end)..end]).collect()
    }
}
