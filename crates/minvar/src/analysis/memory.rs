//! Whether a log can be smoothed in the memory that there is.

use crate::chain::Chain;
use crate::smoother::bytes_per_stage;
use crate::stage::History;
use crate::{Backend, ConstraintSet, Error, Model};

/// Less than this is not worth asking the system about.
const LITTLE: usize = 1 << 26;
/// Room for the search for a conflict, and for the caller.
const SPARE: f64 = 1.1;

/// About what Clarabel takes for each variable or constraint of a stage.
const BYTES_PER_VARIABLE: usize = 1_000;
/// The same for each entry of A.
const BYTES_PER_ENTRY: usize = 500;

/// Refuses this many rows if their memory is not to be had. `set` is the largest of a constrained
/// smoothing.
pub fn admit_smoothing(
    model: &Model,
    set: Option<&ConstraintSet>,
    backend: &Backend,
    rows: usize,
) -> Result<(), Error> {
    let (system, d) = (model.system(), model.system().states());
    // Uneven steps can give each row its own matrices, and equations do.
    let matrices = if model.needs_times() || model.needs_linearizing() {
        6 * (d + system.outputs() + system.inputs()).pow(2) + 100
    } else {
        0
    };
    let program = set.filter(|_| !matches!(backend, Backend::Native)).map_or(0, |set| {
        let noises = [model.process_noise_bounds(), model.measurement_noise_bounds()];
        let limits = Chain::rows_for(set) + noises.map(Chain::rows_for).iter().sum::<usize>();
        BYTES_PER_VARIABLE * (d + system.outputs() + limits) + BYTES_PER_ENTRY * d * d
    });
    let own = History::bytes_per_stage(system)
        + program
        + bytes_per_stage(model, set)
        + 8 * (d * (d + 2) + matrices);
    let needed = (SPARE * own as f64 * rows as f64) as usize;
    if needed < LITTLE {
        return Ok(());
    }
    let gigabytes = |bytes: usize| format!("{:.2} GB", bytes as f64 * 1e-9);
    let shortage = match available() {
        Some(free) if free < needed => format!("only {} is free", gigabytes(free)),
        _ if std::hint::black_box(&mut Vec::<u8>::new()).try_reserve_exact(needed).is_err() => {
            "this process cannot have that much".into()
        }
        _ => return Ok(()),
    };
    let reason = format!(
        "is too long to smooth: its first {rows} rows need about {} of memory, but {shortage}; split it, or \
         run with a lag, which needs memory only for its window",
        gigabytes(needed)
    );
    Err(Error::invalid("the log", reason))
}

/// Linux grants more than it has, and ends the process when that is used. So it is asked what is
/// free, and what a container may have.
fn available() -> Option<usize> {
    let read = |path| std::fs::read_to_string(path).ok();
    let free = read("/proc/meminfo").and_then(|text| {
        let kilobytes = |key| {
            text.lines().find_map(|line| {
                line.strip_prefix(key)?.trim().strip_suffix(" kB")?.parse::<usize>().ok()
            })
        };
        Some(
            (kilobytes("MemAvailable:")? + kilobytes("SwapFree:").unwrap_or(0))
                .saturating_mul(1024),
        )
    });
    let limits = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"];
    limits.into_iter().filter_map(|path| read(path)?.trim().parse().ok()).chain(free).min()
}
