//! The SCS adapter.
#![allow(unsafe_code)] // Calls into the C library.

use crate::epigraph::{Linear, linearize};
use minvar_conic::{Cone, ConicError, Problem, Settings, Solution, SolveStatus, Solver, SparseMatrix};
use minvar_scs_sys as ffi;
use std::ffi::c_int;
use std::ptr::{NonNull, null, null_mut};
use std::time::Instant;

/// SCS has no clock, so under a time limit it runs this many iterations at a time.
const SLICE: u32 = 200;

/// SCS 2.1, a first-order solver for cone programs. It has every cone.
///
/// It starts from its last answer. It keeps its factorisation only while the matrices stay the
/// same, as SCS cannot take new ones. The defaults are a tolerance of 1e-9 and 200,000 iterations.
#[derive(Default)]
pub struct Scs {
    workspace: Option<Workspace>,
    /// x, y and s.
    last: [Vec<f64>; 3],
}

struct Workspace {
    work: NonNull<ffi::ScsWork>,
    /// Owned here. SCS holds this pointer too.
    settings: *mut ffi::ScsSettings,
    matrix: SparseMatrix,
}

// SAFETY: both pointers are owned, and this build of SCS has no state outside its workspace.
unsafe impl Send for Workspace {}

impl Drop for Workspace {
    fn drop(&mut self) {
        // SAFETY: `work` came from `scs_init` and `settings` from a `Box`. Each is freed once,
        // and the settings last, as `scs_finish` reads them.
        unsafe {
            ffi::scs_finish(self.work.as_ptr());
            drop(Box::from_raw(self.settings));
        }
    }
}

fn failure(reason: &str) -> ConicError {
    ConicError::Solver { solver: "scs".into(), reason: reason.into() }
}

/// Lends a problem to SCS in its own structs.
fn lend<R>(
    linear: &mut Linear,
    settings: *mut ffi::ScsSettings,
    call: impl FnOnce(&ffi::ScsData, &ffi::ScsCone) -> R,
) -> R {
    let narrow = |list: &[usize]| list.iter().map(|&index| index as c_int).collect::<Vec<_>>();
    let (mut i, mut p) = (narrow(linear.a.row_indices()), narrow(linear.a.column_starts()));
    let (mut x, m, n) = (linear.a.values().to_vec(), linear.b.len() as c_int, linear.c.len() as c_int);
    let (mut f, mut l, mut q) = (0, 0, Vec::new());
    for &cone in &linear.cones {
        match cone {
            Cone::Zero(size) => f = size as c_int,
            Cone::NonNegative(size) => l = size as c_int,
            _ => q.push(cone.size() as c_int),
        }
    }
    let mut a = ffi::ScsMatrix { x: x.as_mut_ptr(), i: i.as_mut_ptr(), p: p.as_mut_ptr(), m, n };
    let (b, c, qsize) = (linear.b.as_mut_ptr(), linear.c.as_mut_ptr(), q.len() as c_int);
    let (q, s, p) = (q.as_mut_ptr(), null_mut(), null_mut());
    call(
        &ffi::ScsData { m, n, a: &mut a, b, c, stgs: settings },
        &ffi::ScsCone { f, l, q, qsize, s, ssize: 0, ep: 0, ed: 0, p, psize: 0 },
    )
}

impl Workspace {
    fn new(linear: &mut Linear) -> Result<Self, ConicError> {
        if linear.a.values().len() + linear.b.len() + linear.c.len() > c_int::MAX as usize / 8 {
            return Err(failure("the problem is too large for its 32-bit indices"));
        }
        let settings = Box::into_raw(Box::new(ffi::ScsSettings {
            normalize: 1,
            scale: std::env::var("SC").map_or(1.0, |s| s.parse().unwrap()),
            rho_x: std::env::var("RX").map_or(1e-3, |s| s.parse().unwrap()),
            max_iters: 1,
            eps: 1.0,
            alpha: 1.5,
            cg_rate: 2.0,
            verbose: 0,
            warm_start: 0,
            acceleration_lookback: 0,
            write_data_filename: null(),
        }));
        // SAFETY: the lent arrays have the sizes that the structs state, and SCS copies A.
        let init = |data: &_, cone: &_| unsafe { ffi::scs_init(data, cone, &mut ffi::ScsInfo::default()) };
        let Some(work) = NonNull::new(lend(linear, settings, init)) else {
            // SAFETY: it came from a `Box` above, and without a workspace SCS does not use it.
            drop(unsafe { Box::from_raw(settings) });
            return Err(failure("it could not factor the problem"));
        };
        Ok(Self { work, settings, matrix: linear.a.clone() })
    }
}

impl Solver for Scs {
    fn name(&self) -> &str {
        "scs"
    }

    fn supports(&self, cone: Cone) -> bool {
        matches!(cone, Cone::Zero(_) | Cone::NonNegative(_) | Cone::SecondOrder(_))
    }

    fn solve(&mut self, problem: &Problem, settings: &Settings) -> Result<Solution, ConicError> {
        *self = Self::default();
        self.resolve(problem, settings)
    }

    fn resolve(&mut self, problem: &Problem, settings: &Settings) -> Result<Solution, ConicError> {
        let (started, mut linear) = (Instant::now(), linearize(problem));
        let workspace = match self.workspace.take().filter(|old| old.matrix == linear.a) {
            Some(workspace) => self.workspace.insert(workspace),
            None => self.workspace.insert(Workspace::new(&mut linear)?),
        };
        let sizes = [linear.c.len(), linear.b.len(), linear.b.len()];
        let mut warm = self.last.each_ref().map(Vec::len) == sizes;
        if !warm {
            self.last = sizes.map(|size| vec![0.0; size]);
        }
        let (most, mut used) = (settings.max_iterations.unwrap_or(200_000).min(c_int::MAX as u32), 0);
        let status = loop {
            let budget = if settings.time_limit.is_some() { SLICE.min(most - used) } else { most };
            let [x, y, s] = self.last.each_mut().map(|part| part.as_mut_ptr());
            let mut info = ffi::ScsInfo::default();
            // SAFETY: the workspace was made for this matrix, x, y and s have its sizes, and
            // nothing else uses the settings during the call.
            let code = lend(&mut linear, workspace.settings, |data, cone| unsafe {
                (*data.stgs).eps = settings.tolerance.unwrap_or(1e-9);
                (*data.stgs).max_iters = budget as c_int;
                (*data.stgs).warm_start = warm.into();
                ffi::scs_solve(workspace.work.as_ptr(), data, cone, &mut ffi::ScsSolution { x, y, s }, &mut info)
            });
            used += info.iter.max(0) as u32;
            match code {
                ffi::SCS_SOLVED => break SolveStatus::Optimal,
                ffi::SCS_INFEASIBLE => break SolveStatus::Infeasible,
                ffi::SCS_UNBOUNDED => break SolveStatus::Unbounded,
                // SCS gives these only as its best guess when the iterations run out.
                ffi::SCS_SOLVED_INACCURATE | ffi::SCS_INFEASIBLE_INACCURATE | ffi::SCS_UNBOUNDED_INACCURATE => {}
                _ => break SolveStatus::NumericalError,
            }
            if used >= most {
                break SolveStatus::IterationLimit;
            }
            if settings.time_limit.is_none_or(|limit| started.elapsed() >= limit) {
                break SolveStatus::TimeLimit;
            }
            warm = true;
        };
        Ok(Solution::new(status, self.last[0][..problem.variables()].to_vec(), used))
    }
}
