//! What a run needs from the machine: memory, threads, temporary files, progress and reports.
//!
//! The command line turns its flags into [`Resources`] once, and every stage of the work is given those, or what is
//! left of them. A stage states its needs as a [`Plan`], which the resources admit or refuse before it takes memory.

pub mod bin_files;
pub mod call;
pub mod descriptors;
pub mod errands;
pub mod folder;
pub mod gate;
pub mod identity;
pub mod memory;
pub mod notice;
pub mod output;
pub mod paged;
pub mod pipeline;
pub mod pipes;
pub mod progress;
mod region;
pub mod report;
pub mod serial;
pub mod sorter;
pub mod spool;
pub mod temp_bytes;
pub mod temp_folder;
mod threads;

pub use threads::{Spread, default_threads, lock, on_threads};

use crate::Result;
use call::Call;
use memory::{MIB, Size};
use progress::Progress;
use report::Plan;
use std::path::PathBuf;

/// What one run may use.
#[derive(Clone, Debug)]
pub struct Resources {
    /// The most threads to keep busy.
    pub threads: usize,
    /// The budget, in bytes of resident memory.
    pub memory: u64,
    /// Whether nobody chose the budget, so that memory should be taken only where it saves much time.
    pub is_frugal: bool,
    /// The part of it that outer stages hold.
    pub held: u64,
    /// The folder for temporary files.
    pub tmp_dir: PathBuf,
    /// Whether to show no progress bar, note or warning.
    pub quiet: bool,
}

impl Default for Resources {
    fn default() -> Self {
        Self {
            threads: default_threads(),
            memory: memory::available(),
            is_frugal: true,
            held: 0,
            tmp_dir: std::env::temp_dir(),
            quiet: true,
        }
    }
}

impl Resources {
    /// The budget, less what the process takes before it does any work and what outer stages hold.
    pub fn spare(&self) -> u64 {
        self.memory.saturating_sub(memory::baseline() + self.held)
    }

    /// The plan of work that takes `fixed` bytes, and `each` more for as many threads as fit.
    pub fn streaming_plan(&self, fixed: u64, each: u64) -> Plan {
        let threads = self.threads.min((self.spare().saturating_sub(fixed) / each.max(1)) as usize).max(1);
        Plan::new(threads, fixed + threads as u64 * each, fixed + each)
    }

    /// Refuses a plan that the budget cannot bear.
    pub fn admit(&self, plan: Plan) -> Result<Plan> {
        if plan.least_budget_bytes > self.memory { Err(self.refuse(plan.least_budget_bytes, "")) } else { Ok(plan) }
    }

    /// The error for work that needs a budget of `least`. `other_cure` follows that figure.
    pub fn refuse(&self, least: u64, other_cure: &str) -> crate::Error {
        crate::Error::memory(format!(
            "a memory budget of {} is too small for this work; use --memory {}{other_cure}",
            Size(self.memory),
            Size(least.next_multiple_of(MIB))
        ))
    }

    /// What is left while the caller holds `bytes`.
    pub fn less(&self, bytes: u64) -> Self {
        Self { held: self.held + bytes, ..self.clone() }
    }

    /// A progress bar for `total` bytes of input, unless asked to be quiet.
    pub fn progress(&self, label: &'static str, total: Option<u64>) -> Progress {
        if self.quiet { Progress::default() } else { Progress::start(label, total) }
    }

    /// Writes a line to standard error, unless asked to be quiet. In a [`Call`], the caller gets it instead.
    pub fn tell(&self, message: impl std::fmt::Display) {
        self.notify(message.to_string(), false);
    }

    /// As [`Resources::tell`], for a warning.
    pub fn warn(&self, message: impl std::fmt::Display) {
        self.notify(message.to_string(), true);
    }

    fn notify(&self, message: String, is_warning: bool) {
        if let Some(call) = Call::current() {
            call.notify(message, is_warning);
        } else if !self.quiet {
            notice::print(&message, is_warning);
        }
    }
}
