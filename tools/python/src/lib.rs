//! `obi._native`: the crate's public API, as Python sees it.
//!
//! This side converts arguments, runs each long call where Ctrl-C can stop it (`call`), and hands results over as
//! columns (`columns`). The package in `obi/` adds the defaults, the docstrings and NumPy.

mod building;
mod call;
mod columns;
mod errors;
mod fm_index;
mod handle;
mod index;
mod letters;
mod query;

#[pyo3::pymodule(name = "_native")]
mod native {
    #[pymodule_export]
    use crate::{
        building::build,
        call::Run,
        columns::Numbers,
        errors::{DamagedFileError, ObiWarning},
        fm_index::{FmIndex, build_fm_index},
        index::{Index, KmerBatches},
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
