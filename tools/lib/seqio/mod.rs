//! Reads sequence files: detection, decompression, pages and record chunks.
