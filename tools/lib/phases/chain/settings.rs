//! The settings of a whole build, some of which may be left to the data.

use crate::Result;
use crate::format::writer::Destination;
use crate::format::{Params, Phase};
use crate::phases::compact::Compact;
use crate::phases::derep;
use crate::phases::mphf::Mphf;
use crate::phases::scatter::Feed;
use crate::runtime::Resources;
use crate::runtime::report::Plan;
use crate::stats::profile::Survey;
use crate::stats::spectrum::Spectrum;
use std::path::PathBuf;

/// A setting that may be left to the data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Auto<T> {
    /// Chosen from the spectrum.
    Auto,
    /// Given by the user.
    Fixed(T),
}

impl<T: std::str::FromStr> std::str::FromStr for Auto<T> {
    type Err = &'static str;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        if text == "auto" {
            Ok(Self::Auto)
        } else {
            text.parse().map(Self::Fixed).map_err(|_| "expected a whole number or auto")
        }
    }
}

/// The job of `obi-build` and `obi-import`.
pub struct IndexBuild {
    /// Where the k-mers come from.
    pub feed: Box<dyn Feed>,
    /// The parameters of the scatter. Its p counts only without `auto_partitions`.
    pub params: Params,
    /// Whether p is chosen from the number of distinct k-mers.
    pub auto_partitions: bool,
    /// The least count to keep.
    pub min_count: Auto<u64>,
    /// The greatest count to keep.
    pub max_count: Option<u64>,
    /// The form of the index, and the sample's name.
    pub mphf: Mphf,
    /// The last phase to run, whose sections are the output.
    pub until: Phase,
    /// A folder for every phase's files, from which a later run can carry on.
    pub keep: Option<PathBuf>,
    /// Where to write the spectrum, if anywhere.
    pub spectrum: Option<PathBuf>,
    /// Where to write the output.
    pub destination: Destination,
}

impl IndexBuild {
    /// The count bounds. `spectrum` is asked only for `--min-count auto`.
    pub(super) fn compact(
        &self,
        spectrum: impl FnOnce() -> Result<Spectrum>,
        resources: &Resources,
    ) -> Result<Compact> {
        let min_count = match self.min_count {
            Auto::Fixed(count) => count,
            Auto::Auto if self.until < Phase::Compact => 1,
            Auto::Auto => {
                let valley = Survey::exact(&spectrum()?, self.params.scheme.k()).threshold();
                resources.tell(format_args!("--min-count auto chose {}: {}", valley.min_count, valley.reason));
                valley.min_count
            }
        };
        Compact::new(min_count, self.max_count)
    }

    /// The plan of the scatter, whose records stay in memory while they fit.
    pub(super) fn scatter_plan(&self, record_bytes: Option<u64>, resources: &Resources) -> Plan {
        let spool_bytes = derep::spool_bytes(resources);
        let room = derep::InputRoom::new(record_bytes.unwrap_or(spool_bytes), self.params.scheme, resources);
        let plan = self.feed.plan(&resources.less(spool_bytes));
        plan.holding(room.memory_bytes, 0).with_temp_disk(record_bytes.map_or(0, |_| room.disk_bytes))
    }
}
