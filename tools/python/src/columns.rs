//! Hands columns of results to Python.
//!
//! NumPy takes numbers where they lie, through its array interface. That needs nothing of NumPy's C API, so one build
//! serves every version of it.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList};
use std::any::Any;

/// A type that NumPy knows.
pub trait Number: Send + Sync + 'static {
    /// Its kind and its size in bytes, as the array interface writes them.
    const TYPE: &str;
}

impl Number for bool {
    const TYPE: &str = "b1";
}

impl Number for i64 {
    const TYPE: &str = "i8";
}

impl Number for u64 {
    const TYPE: &str = "u8";
}

impl Number for f64 {
    const TYPE: &str = "f8";
}

/// Numbers for `numpy.asarray`. The array keeps this object alive, and is the only one to read or write them.
#[pyclass(frozen, module = "obi._native")]
pub struct Numbers {
    _vector: Box<dyn Any + Send + Sync>,
    address: usize,
    len: usize,
    numpy_type: &'static str,
}

impl<T: Number> From<Vec<T>> for Numbers {
    fn from(mut vector: Vec<T>) -> Self {
        vector.shrink_to_fit();
        let address = vector.as_mut_ptr().expose_provenance();
        Self { address, len: vector.len(), numpy_type: T::TYPE, _vector: Box::new(vector) }
    }
}

impl<T: Number> FromIterator<T> for Numbers {
    fn from_iter<I: IntoIterator<Item = T>>(numbers: I) -> Self {
        Vec::from_iter(numbers).into()
    }
}

#[pymethods]
impl Numbers {
    #[getter]
    fn __array_interface__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let byte_order = if cfg!(target_endian = "little") { '<' } else { '>' };
        let is_read_only = false;
        let interface = PyDict::new(py);
        interface.set_item("version", 3)?;
        interface.set_item("shape", (self.len,))?;
        interface.set_item("typestr", format!("{byte_order}{}", self.numpy_type))?;
        interface.set_item("data", (self.address, is_read_only))?;
        Ok(interface)
    }
}

/// Strings end to end, which are gathered without the GIL and become a list.
#[derive(Default)]
pub struct Texts {
    /// The strings so far, and then the one that is being written.
    pub text: String,
    ends: Vec<usize>,
}

impl Texts {
    /// Ends the string that is being written.
    pub fn end(&mut self) {
        self.ends.push(self.text.len());
    }

    /// Makes a Python string of each.
    pub fn to_list<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyList>> {
        let mut start = 0;
        PyList::new(py, self.ends.iter().map(|&end| &self.text[std::mem::replace(&mut start, end)..end]))
    }
}
