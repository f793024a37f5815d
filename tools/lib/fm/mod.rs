//! The FM-index.
