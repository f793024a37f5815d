//! Sizes, the default budget, and what the process really holds.
//!
//! A budget is a promise about resident memory. So the allocator is made to give back what is freed, and large tables
//! touch all their pages at once, which makes a run's peak follow from the sizes of what it holds.

use std::path::Path;
use std::{fmt, fs};

/// The bytes of a kibibyte.
pub const KIB: u64 = 1 << 10;
/// The bytes of a mebibyte.
pub const MIB: u64 = 1 << 20;

/// The default budget on a system that tells of no limit and no free memory.
const ASSUMED_BYTES: u64 = 4096 * MIB;

/// A number of bytes, written as `512M` or `1.5G`. Units are powers of 1024, as in Slurm and Nextflow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size(pub u64);

impl std::str::FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let upper = text.trim().to_ascii_uppercase();
        let (number, unit) = upper.split_at(upper.find(|c: char| c.is_ascii_alphabetic()).unwrap_or(upper.len()));
        let power = match unit.strip_suffix("IB").or(unit.strip_suffix('B')).unwrap_or(unit) {
            "" => Some(0),
            letter => ["K", "M", "G", "T"].iter().position(|unit| *unit == letter).map(|i| i as i32 + 1),
        };
        match (number.trim().parse::<f64>(), power) {
            (Ok(number), Some(power)) if number > 0.0 => Ok(Self((number * 1024f64.powi(power)) as u64)),
            _ => Err("expected a size such as 512M or 4G".to_owned()),
        }
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            bytes if bytes >= MIB => write!(f, "{}M", bytes / MIB),
            bytes if bytes >= KIB => write!(f, "{}K", bytes / KIB),
            bytes => write!(f, "{bytes}B"),
        }
    }
}

/// What a tool holds before it does any work: its code, its libraries and its stack. Both figures are measured.
pub fn baseline() -> u64 {
    if cfg!(debug_assertions) { 7 * MIB } else { 5632 * KIB }
}

/// The default budget: nine tenths of the least of the cgroup's limit, Slurm's allocation and the free memory.
pub fn available() -> u64 {
    let cgroups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let limits = [
        cgroup_limit(&cgroups, Path::new("/sys/fs/cgroup")),
        slurm_limit(|name| std::env::var(name).ok()),
        proc_bytes("/proc/meminfo", "MemAvailable:"),
    ];
    limits.into_iter().flatten().min().map_or(ASSUMED_BYTES, |least| least / 10 * 9)
}

/// The tightest limit on this process's group or any above it, in either version of cgroups.
///
/// Past `memory.high` a process is not killed, but is slowed to a crawl, so that counts as a limit too.
fn cgroup_limit(memberships: &str, root: &Path) -> Option<u64> {
    let limits = memberships.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (hierarchy, files): (_, &[&str]) = match controllers {
            "" => (root.to_owned(), &["memory.max", "memory.high"]),
            _ if controllers.split(',').any(|name| name == "memory") => {
                (root.join("memory"), &["memory.limit_in_bytes"])
            }
            _ => return None,
        };
        let groups = Path::new(group.trim_start_matches('/')).ancestors().map(|group| hierarchy.join(group));
        let paths = groups.flat_map(|group| files.iter().map(move |file| group.join(file)));
        paths.filter_map(|path| fs::read_to_string(path).ok()?.trim().parse().ok()).min()
    });
    limits.min()
}

fn slurm_limit(variable: impl Fn(&str) -> Option<String>) -> Option<u64> {
    // Slurm writes 0 for a job that has the whole node.
    let number = |name| variable(name)?.parse::<u64>().ok().filter(|&number| number > 0);
    let cpus = number("SLURM_CPUS_PER_TASK").or(number("SLURM_CPUS_ON_NODE")).unwrap_or(1);
    let megabytes = number("SLURM_MEM_PER_NODE").or(number("SLURM_MEM_PER_CPU").map(|each| each.saturating_mul(cpus)));
    megabytes.map(|megabytes| megabytes.saturating_mul(MIB))
}

fn proc_bytes(file: &str, field: &str) -> Option<u64> {
    let text = fs::read_to_string(file).ok()?;
    let value = text.lines().find_map(|line| line.strip_prefix(field))?;
    Some(value.split_whitespace().next()?.parse::<u64>().ok()? * KIB)
}

/// The most memory that has been resident so far, where the system tells.
pub fn peak_resident() -> Option<u64> {
    proc_bytes("/proc/self/status", "VmHWM:")
}

/// From this size on, an allocation is a mapping of its own: only what is touched of it is resident, and it goes back to
/// the system when freed.
pub const MAPPED_BYTES: usize = 512 << 10;

/// Makes the allocator give large blocks back when they are freed. By default glibc learns to keep blocks of up to
/// 32 MiB for each thread, and then resident memory no longer follows what the code holds.
pub fn tune_allocator() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: these calls only set thresholds.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, MAPPED_BYTES as i32);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 2 << 20);
    }
}

/// Gives the small blocks that one stage has freed back to the system, before another starts.
pub fn release_freed() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: this only releases memory that is already free.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// As [`release_freed`], if about `bytes` have been freed and that is worth the page faults of taking them again.
pub fn release_if_large(bytes: u64) {
    if bytes >= 4 * MIB {
        release_freed();
    }
}

/// A vector that is resident already. A table that takes its memory like this has a peak that follows from the size of
/// the input and not from its content, so the peak can be predicted.
pub fn filled<T: Clone>(value: T, len: usize) -> Vec<T> {
    // Hidden from the compiler, which would otherwise ask for zeroed pages and never touch them.
    let mut vector = std::hint::black_box(with_huge_pages(len));
    vector.resize(len, value);
    std::hint::black_box(vector)
}

/// An empty vector whose room is resident, as that of [`filled`].
pub fn resident<T: Clone + Default>(capacity: usize) -> Vec<T> {
    let mut vector = filled(T::default(), capacity);
    vector.clear();
    vector
}

/// Asks for huge pages under the spare capacity of a large vector that is about to be filled, which saves most of
/// its page faults and TLB misses. Only whole huge pages inside it are named, so it takes no more memory when full.
pub fn with_huge_pages<T>(capacity: usize) -> Vec<T> {
    const HUGE: usize = 2 << 20;
    let mut vector = Vec::<T>::with_capacity(capacity);
    let start = vector.as_mut_ptr().cast::<u8>();
    let bytes = capacity * size_of::<T>();
    let skip = start.align_offset(HUGE);
    #[cfg(target_os = "linux")]
    if bytes >= skip + HUGE {
        // SAFETY: this advice changes how memory is backed and never what it holds.
        unsafe { libc::madvise(start.wrapping_add(skip).cast(), (bytes - skip) / HUGE * HUGE, libc::MADV_HUGEPAGE) };
    }
    let _ = (skip, bytes);
    vector
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_as_schedulers_write_them() {
        for (text, bytes) in [("512M", 512 * MIB), ("1.5g", 1536 * MIB), ("2 GB", 2048 * MIB), ("64MiB", 64 * MIB)] {
            assert_eq!(text.parse(), Ok(Size(bytes)));
        }
        for text in ["", "M", "-1G", "0", "12 parsecs", "nan", "1e9"] {
            assert!(text.parse::<Size>().is_err(), "{text}");
        }
    }

    #[test]
    fn the_tightest_cgroup_on_the_way_up_counts() {
        let root = tempfile::tempdir().unwrap();
        for (file, limit) in [
            ("job/step/memory.max", "max\n"),
            ("job/memory.max", "2000\n"),
            ("memory.max", "3000\n"),
            ("job/memory.high", "max\n"),
            ("job/throttled/memory.max", "1800\n"),
            ("job/throttled/memory.high", "1500\n"),
            ("memory/old/memory.limit_in_bytes", "1000\n"),
        ] {
            fs::create_dir_all(root.path().join(file).parent().unwrap()).unwrap();
            fs::write(root.path().join(file), limit).unwrap();
        }
        assert_eq!(cgroup_limit("0::/job/step\n", root.path()), Some(2000));
        assert_eq!(cgroup_limit("0::/job/throttled/task\n", root.path()), Some(1500));
        assert_eq!(cgroup_limit("4:cpu:/job\n3:memory:/old\n", root.path()), Some(1000));
        assert_eq!(cgroup_limit("4:cpu:/job\n", root.path()), None);
    }

    #[test]
    fn slurm_gives_memory_by_node_or_by_cpu() {
        let with = |set: &[(&str, &str)]| slurm_limit(|name| Some(set.iter().find(|v| v.0 == name)?.1.to_owned()));
        assert_eq!(with(&[("SLURM_MEM_PER_NODE", "300")]), Some(300 * MIB));
        assert_eq!(with(&[("SLURM_MEM_PER_CPU", "300"), ("SLURM_CPUS_PER_TASK", "4")]), Some(1200 * MIB));
        assert_eq!(with(&[("SLURM_MEM_PER_NODE", "0")]), None);
    }
}
