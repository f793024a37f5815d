//! An index that Python may close while other threads still use it.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use std::sync::{Mutex, PoisonError};

/// Every call works on its own clone, so the file stays mapped until the last has ended.
pub struct Handle<T>(Mutex<Option<T>>);

impl<T: Clone> Handle<T> {
    /// One that is open.
    pub fn new(index: T) -> Self {
        Self(Mutex::new(Some(index)))
    }

    /// The index, unless it has been closed.
    pub fn get(&self) -> PyResult<T> {
        let index = self.0.lock().unwrap_or_else(PoisonError::into_inner).clone();
        index.ok_or_else(|| PyValueError::new_err("the index has been closed"))
    }

    /// Lets go of the index. Closing it again does nothing.
    pub fn close(&self) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).take();
    }
}
