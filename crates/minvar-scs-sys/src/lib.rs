//! Raw bindings to SCS 2.1.1, with the names of its `scs.h`.
//!
//! The library is built with its direct solver, without LAPACK (so without semidefinite cones
//! and Anderson acceleration), without a signal handler, and with its printing compiled out. It
//! keeps its pointers to the matrix A and to the settings from `scs_init` until `scs_finish`.
#![allow(unsafe_code)] // This crate is the C boundary.
#![allow(missing_docs)] // `scs.h` describes each field.

use std::ffi::{c_char, c_int};

pub const SCS_INFEASIBLE_INACCURATE: c_int = -7;
pub const SCS_UNBOUNDED_INACCURATE: c_int = -6;
pub const SCS_INFEASIBLE: c_int = -2;
pub const SCS_UNBOUNDED: c_int = -1;
pub const SCS_SOLVED: c_int = 1;
pub const SCS_SOLVED_INACCURATE: c_int = 2;

#[repr(C)]
pub struct ScsMatrix {
    pub x: *mut f64,
    pub i: *mut c_int,
    pub p: *mut c_int,
    pub m: c_int,
    pub n: c_int,
}

#[repr(C)]
pub struct ScsSettings {
    pub normalize: c_int,
    pub scale: f64,
    pub rho_x: f64,
    pub max_iters: c_int,
    pub eps: f64,
    pub alpha: f64,
    pub cg_rate: f64,
    pub verbose: c_int,
    pub warm_start: c_int,
    pub acceleration_lookback: c_int,
    pub write_data_filename: *const c_char,
}

#[repr(C)]
pub struct ScsData {
    pub m: c_int,
    pub n: c_int,
    pub a: *mut ScsMatrix,
    pub b: *mut f64,
    pub c: *mut f64,
    pub stgs: *mut ScsSettings,
}

#[repr(C)]
pub struct ScsCone {
    pub f: c_int,
    pub l: c_int,
    pub q: *mut c_int,
    pub qsize: c_int,
    pub s: *mut c_int,
    pub ssize: c_int,
    pub ep: c_int,
    pub ed: c_int,
    pub p: *mut f64,
    pub psize: c_int,
}

#[repr(C)]
pub struct ScsSolution {
    pub x: *mut f64,
    pub y: *mut f64,
    pub s: *mut f64,
}

#[repr(C)]
#[derive(Default)]
pub struct ScsInfo {
    pub iter: c_int,
    pub status: [c_char; 32],
    pub status_val: c_int,
    pub pobj: f64,
    pub dobj: f64,
    pub res_pri: f64,
    pub res_dual: f64,
    pub res_infeas: f64,
    pub res_unbdd: f64,
    pub rel_gap: f64,
    pub setup_time: f64,
    pub solve_time: f64,
}

#[repr(C)]
pub struct ScsWork {
    _opaque: [u8; 0],
}

unsafe extern "C" {
    pub fn scs_init(d: *const ScsData, k: *const ScsCone, info: *mut ScsInfo) -> *mut ScsWork;
    pub fn scs_solve(
        w: *mut ScsWork,
        d: *const ScsData,
        k: *const ScsCone,
        sol: *mut ScsSolution,
        info: *mut ScsInfo,
    ) -> c_int;
    pub fn scs_finish(w: *mut ScsWork);
}
