//! The SCS adapter.
#![allow(unsafe_code)] // Calls into the C library.

use crate::epigraph::{Linear, linearize};
use crate::scaling::Scaling;
use minvar_conic::{
    Cone, ConicError, Problem, Settings, Solution, SolveStatus, Solver, SparseMatrix,
};
use minvar_scs_sys as ffi;
use std::ffi::c_int;
use std::ptr::{NonNull, null, null_mut};
use std::time::Instant;

/// SCS 2 has no clock and does not adapt its scaling, so it runs this many iterations at a time.
const SLICE: u32 = 250;
const TOLERANCE: f64 = 1e-9;
const MAX_ITERATIONS: u32 = 200_000;

/// SCS 2.1, a first-order solver for cone programs. It has every cone.
///
/// It starts from its last answer. It keeps its factorisation only while the matrices stay the
/// same, as SCS cannot take new ones. The defaults are a tolerance of 1e-9 and 200,000 iterations.
#[derive(Default)]
pub struct Scs {
    workspace: Option<Workspace>,
    /// x, y and s.
    last: [Vec<f64>; 3],
    /// How often a scaling has been given up as too slow.
    attempt: usize,
}

struct Workspace {
    work: NonNull<ffi::ScsWork>,
    /// SCS keeps pointers into this, so it is reached only through raw pointers.
    shared: *mut Shared,
    matrix: SparseMatrix,
}

struct Shared {
    settings: ffi::ScsSettings,
    a: ffi::ScsMatrix,
    /// What `a` points to.
    _arrays: (Vec<f64>, Vec<c_int>, Vec<c_int>),
}

// SAFETY: both pointers are owned, and this build of SCS has no state outside its workspace.
unsafe impl Send for Workspace {}

impl Drop for Workspace {
    fn drop(&mut self) {
        // SAFETY: `work` came from `scs_init` and `shared` from a `Box`. Each is freed once,
        // and `shared` last, as `scs_finish` reads it.
        unsafe {
            ffi::scs_finish(self.work.as_ptr());
            drop(Box::from_raw(self.shared));
        }
    }
}

fn failure(reason: &str) -> ConicError {
    ConicError::Solver { solver: "scs".into(), reason: reason.into() }
}

/// Lends a problem to SCS in its own structs. `shared` must be live, and hold the same matrix.
unsafe fn lend<R>(
    linear: &mut Linear,
    shared: *mut Shared,
    call: impl FnOnce(&ffi::ScsData, &ffi::ScsCone) -> R,
) -> R {
    let (mut f, mut l, mut q) = (0, 0, Vec::new());
    for &cone in &linear.cones {
        match cone {
            Cone::Zero(size) => f = size as c_int,
            Cone::NonNegative(size) => l = size as c_int,
            _ => q.push(cone.size() as c_int),
        }
    }
    // SAFETY: the caller keeps `shared` live, and no reference to it is made.
    let (a, stgs) = unsafe { (&raw mut (*shared).a, &raw mut (*shared).settings) };
    let (m, n, qsize) = (linear.b.len() as c_int, linear.c.len() as c_int, q.len() as c_int);
    let (q, s, p) = (q.as_mut_ptr(), null_mut(), null_mut());
    call(
        &ffi::ScsData { m, n, a, b: linear.b.as_mut_ptr(), c: linear.c.as_mut_ptr(), stgs },
        &ffi::ScsCone { f, l, q, qsize, s, ssize: 0, ep: 0, ed: 0, p, psize: 0 },
    )
}

impl Workspace {
    fn new(linear: &mut Linear) -> Result<Self, ConicError> {
        let (matrix, (m, n)) = (linear.a.clone(), linear.a.shape());
        if matrix.values().len() + m + n > c_int::MAX as usize / 8 {
            return Err(failure("the problem is too large for its 32-bit indices"));
        }
        let narrow = |list: &[usize]| list.iter().map(|&index| index as c_int).collect::<Vec<_>>();
        let mut arrays = (
            matrix.values().to_vec(),
            narrow(matrix.row_indices()),
            narrow(matrix.column_starts()),
        );
        let (x, i, p) = (arrays.0.as_mut_ptr(), arrays.1.as_mut_ptr(), arrays.2.as_mut_ptr());
        let settings = ffi::ScsSettings {
            normalize: 0,
            scale: 1.0,
            rho_x: 1e-6,
            max_iters: 1,
            eps: 1.0,
            alpha: 1.5,
            cg_rate: 2.0,
            verbose: 0,
            warm_start: 0,
            acceleration_lookback: 0,
            write_data_filename: null(),
        };
        let a = ffi::ScsMatrix { x, i, p, m: m as c_int, n: n as c_int };
        let shared = Box::into_raw(Box::new(Shared { settings, a, _arrays: arrays }));
        // SAFETY: `shared` was just made from this problem, and its arrays have the stated sizes.
        let work = unsafe {
            lend(linear, shared, |data, cone| {
                ffi::scs_init(data, cone, &mut ffi::ScsInfo::default())
            })
        };
        let Some(work) = NonNull::new(work) else {
            // SAFETY: it came from a `Box` above, and without a workspace SCS does not use it.
            drop(unsafe { Box::from_raw(shared) });
            return Err(failure("it could not factor the problem"));
        };
        Ok(Self { work, shared, matrix })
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
        settings.check()?;
        let (started, linear) = (Instant::now(), linearize(problem));
        let sizes = [linear.c.len(), linear.b.len(), linear.b.len()];
        if self.last.each_ref().map(Vec::len) != sizes {
            self.last = sizes.map(|size| vec![0.0; size]);
        }
        let (most, mut used) = (settings.max_iterations.unwrap_or(MAX_ITERATIONS), 0);
        let mut patience = 4 * SLICE;
        let status = loop {
            let (code, iterations) = self.iterate(&linear, SLICE.min(most - used), settings)?;
            used += iterations;
            match code {
                ffi::SCS_SOLVED => break SolveStatus::Optimal,
                ffi::SCS_INFEASIBLE => break SolveStatus::Infeasible,
                ffi::SCS_UNBOUNDED => break SolveStatus::Unbounded,
                // SCS gives these only as its best guess when the iterations run out.
                ffi::SCS_SOLVED_INACCURATE
                | ffi::SCS_INFEASIBLE_INACCURATE
                | ffi::SCS_UNBOUNDED_INACCURATE => {}
                _ => break SolveStatus::NumericalError,
            }
            if used >= most {
                break SolveStatus::IterationLimit;
            }
            if settings.time_limit.is_some_and(|limit| started.elapsed() >= limit) {
                break SolveStatus::TimeLimit;
            }
            if used >= patience {
                self.attempt += 1;
                patience = used.saturating_add(4 * SLICE + used / 4);
            }
        };
        Ok(Solution::new(status, self.last[0][..problem.variables()].to_vec(), used))
    }
}

impl Scs {
    /// Runs on from the last iterate. Gives SCS's status and the iterations that it used.
    fn iterate(
        &mut self,
        linear: &Linear,
        budget: u32,
        settings: &Settings,
    ) -> Result<(c_int, u32), ConicError> {
        let scaling = Scaling::new(linear, &self.last, self.attempt);
        let mut scaled = scaling.problem(linear);
        let workspace = match self.workspace.take().filter(|old| old.matrix == scaled.a) {
            Some(workspace) => self.workspace.insert(workspace),
            None => self.workspace.insert(Workspace::new(&mut scaled)?),
        };
        let warm = self.last.iter().flatten().any(|entry| entry.abs() > 0.0);
        scaling.convert(&mut self.last, |entry, factor| entry * factor);
        let [x, y, s] = self.last.each_mut().map(|part| part.as_mut_ptr());
        let (mut solution, mut info) = (ffi::ScsSolution { x, y, s }, ffi::ScsInfo::default());
        // SAFETY: the workspace was made for this matrix, x, y and s have its sizes, and nothing
        // else uses the settings during the call.
        let code = unsafe {
            lend(&mut scaled, workspace.shared, |data, cone| {
                (*data.stgs).eps = settings.tolerance.unwrap_or(TOLERANCE);
                (*data.stgs).max_iters = budget as c_int;
                (*data.stgs).warm_start = warm.into();
                ffi::scs_solve(workspace.work.as_ptr(), data, cone, &mut solution, &mut info)
            })
        };
        scaling.convert(&mut self.last, |entry, factor| entry / factor);
        Ok((code, info.iter.max(0) as u32))
    }
}
