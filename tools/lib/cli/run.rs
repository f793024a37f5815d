//! The flags of every tool that has real work to do, and what they make of a job.

use crate::Result;
use crate::engine::Job;
use crate::runtime::memory::{self, Size};
use crate::runtime::output::{Output, refuse_overlap};
use crate::runtime::report::fields;
use crate::runtime::temp_folder::TempFolder;
use crate::runtime::{Resources, default_threads, notice, pipes, serial, temp_bytes};
use serde_json::{Value, json};
use std::io::Write;
use std::path::PathBuf;
use std::time::Instant;

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Resources")]
pub struct RunFlags {
    /// The number of threads [default: one per CPU that this process may use]
    #[arg(short, long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=4096))]
    pub threads: Option<u32>,
    /// The most memory to use, such as 512M or 8G [default: 90% of what the job is allowed, or of what is free]
    #[arg(long, value_name = "SIZE")]
    pub memory: Option<Size>,
    /// Print the memory and temporary disk that the run would take, as JSON, and stop
    #[arg(long)]
    pub plan: bool,
    /// The folder for temporary files [default: $TMPDIR, or /tmp]
    #[arg(long, value_name = "DIR")]
    pub tmp_dir: Option<PathBuf>,
    /// Write the parameters, counts, time and memory of the run to this file, as JSON
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
    /// Print no progress bar and no warning
    #[arg(short, long)]
    pub quiet: bool,
}

impl RunFlags {
    /// What the run may use. This also tries the temporary folder, and starts the thread pool.
    pub fn resources(&self) -> Result<Resources> {
        let temp_folder = TempFolder::choose(self.tmp_dir.as_deref())?;
        pipes::set_tmp_dir(&temp_folder.path);
        if !self.quiet {
            notice::turn_on();
        }
        let threads = self.threads.map_or_else(default_threads, |threads| threads as usize);
        // This fails only if the pool was made before, as in a test, or if the system has no threads to give.
        if threads > 1 {
            let _ = rayon::ThreadPoolBuilder::new().num_threads(threads).build_global();
        }
        let resources = Resources {
            threads,
            memory: self.memory.map_or_else(memory::available, |size| size.0),
            is_frugal: self.memory.is_none(),
            held: 0,
            tmp_dir: temp_folder.path,
            quiet: self.quiet,
        };
        if let Some(warning) = temp_folder.warning {
            resources.warn(warning);
        }
        Ok(resources)
    }

    /// Runs the job that `make` gives, or only plans it.
    pub fn execute<J: Job>(&self, tool: &str, make: impl FnOnce(&Resources) -> Result<J>) -> Result<()> {
        let start = Instant::now();
        if self.report.is_some() {
            serial::start();
        }
        let resources = self.resources()?;
        self.plan_or_run(tool, &make(&resources)?, &resources, start)
    }

    fn plan_or_run(&self, tool: &str, job: &dyn Job, resources: &Resources, start: Instant) -> Result<()> {
        if self.plan {
            let mut plan = fields(json!({ "tool": tool, "budget_bytes": resources.memory }));
            plan.extend(fields(job.plan(resources)?));
            return write_json(Output::create(None)?, &plan.into());
        }
        let outputs = job.outputs();
        refuse_overlap(&job.inputs(), &outputs.iter().chain(&self.report).map(PathBuf::as_path).collect::<Vec<_>>())?;
        let report = self.report.as_deref().map(|path| Output::create(Some(path))).transpose()?;
        let outcome = job.run(resources)?;
        let Some(report) = report else { return Ok(()) };
        let facts = json!({
            "tool": tool,
            "version": env!("CARGO_PKG_VERSION"),
            "parameters": outcome.parameters,
            "input": outcome.input,
            "output": outcome.output,
            "threads": outcome.plan.threads,
            "seconds": start.elapsed().as_secs_f64(),
            "cpu": serial::measured(),
            "memory": {
                "declared_bytes": resources.memory,
                "predicted_bytes": outcome.plan.peak_bytes,
                "measured_bytes": memory::peak_resident(),
                "mapped_bytes": outcome.plan.mapped_bytes,
            },
            "temp_disk": {
                "predicted_bytes": outcome.plan.temp_disk_bytes,
                "measured_bytes": temp_bytes::peak(),
            },
            "stages": outcome.stages,
        });
        write_json(report, &facts)
    }
}

fn write_json(mut output: Output, value: &Value) -> Result<()> {
    writeln!(output, "{value:#}")?;
    output.commit()
}
