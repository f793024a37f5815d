//! Report: indexes, spectra, run reports, distances and trees as one HTML page, and as content for MultiQC.
//!
//! `files` sorts the inputs by kind, `findings` puts them together by sample, and `page` and `multiqc` write that out.

mod chart;
mod distances;
mod files;
mod findings;
mod heatmap;
mod html;
mod indexes;
mod label;
mod multiqc;
mod page;
mod pangenome;
mod plots;
mod primers;
mod profile;
mod results;
mod runs;
mod square;
mod tree;

use crate::Result;
use crate::engine::Job;
use crate::error::Context;
use crate::runtime::Resources;
use crate::runtime::output::Output;
use crate::runtime::report::{Outcome, Plan, fields};
pub use files::Files;
use findings::Findings;
use serde_json::json;
use std::io::Write;
use std::path::{Path, PathBuf};

/// The job of `obi-report`.
pub struct Report {
    /// What to report on.
    pub files: Files,
    /// The heading of the page.
    pub title: String,
    /// Where to write the page, if not to standard output.
    pub output: Option<PathBuf>,
    /// The folder for MultiQC's content, if that is wanted.
    pub multiqc: Option<PathBuf>,
}

impl Job for Report {
    fn inputs(&self) -> Vec<&Path> {
        self.files.paths()
    }

    fn outputs(&self) -> Vec<PathBuf> {
        let multiqc = self.multiqc.iter().flat_map(|folder| multiqc::PARTS.map(|part| multiqc::path(folder, part)));
        multiqc.chain([self.output.clone().unwrap_or_else(|| "-".into())]).collect()
    }

    fn plan(&self, resources: &Resources) -> Result<Plan> {
        Findings::plan(&self.files, resources)
    }

    fn run(&self, resources: &Resources) -> Result<Outcome> {
        let plan = resources.admit(self.plan(resources)?)?;
        let mut page = Output::create(self.output.as_deref())?;
        let findings = Findings::gather(&self.files, resources)?;
        page::write(&findings, &self.title, &mut page)?;
        let output = fields(json!({ "bytes": page.written() }));
        let mut outputs = vec![page];
        let mut stale = Vec::new();
        if let Some(folder) = &self.multiqc {
            std::fs::create_dir_all(folder).at(format_args!("cannot make {}", folder.display()))?;
            for (part, content) in multiqc::PARTS.into_iter().zip(multiqc::contents(&findings)) {
                let path = multiqc::path(folder, part);
                let Some(content) = content else {
                    stale.push(path);
                    continue;
                };
                let mut file = Output::create(Some(&path))?;
                serde_json::to_writer(&mut file, &content).map_err(std::io::Error::from)?;
                writeln!(file)?;
                outputs.push(file);
            }
        }
        Output::commit_all(outputs)?;
        // MultiQC would show what an earlier report left as part of this one.
        for path in stale.iter().filter(|path| path.exists()) {
            std::fs::remove_file(path).at(path.display())?;
        }
        let input = fields(json!({ "samples": findings.samples.len(), "runs": findings.runs.len() }));
        Ok(Outcome { input, output, plan, ..Outcome::default() })
    }
}
