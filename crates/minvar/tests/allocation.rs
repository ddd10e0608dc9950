//! Steps allocate nothing, so neither their cost nor the memory can grow with the log.
#![allow(unsafe_code)] // A global allocator cannot be written without it.

use minvar::nalgebra::{DMatrix, DVector};
use minvar::{ConstraintSet, Gaussian, Method, Metric, Model, Options, Status, System};
use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;

thread_local!(static CALLS: Cell<u64> = const { Cell::new(0) });

struct Counting;

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        CALLS.set(CALLS.get() + 1);
        // SAFETY: the caller upholds the contract of `alloc`.
        unsafe { std::alloc::System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the pointer came from `alloc` above.
        unsafe { std::alloc::System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The allocations after the window has filled. The first sensor misses every 97th sample.
fn allocations(model: &Model, options: Options, horizon: usize, rows: usize) -> u64 {
    let at_start = CALLS.get();
    let mut estimator = options.horizon(horizon).build(model).unwrap();
    let (mut y, mut before, mut bound) = (vec![0.0; model.system().outputs()], 0, false);
    for t in 0..rows {
        y.fill((t as f64 * 0.7).sin());
        y[0] = if t % 97 == 96 { f64::NAN } else { y[0] };
        bound |= estimator.step(&y, &[]).unwrap().status() == Status::Constrained;
        before = if t == horizon { CALLS.get() } else { before };
    }
    assert!(before > at_start && (bound || horizon == 0));
    CALLS.get() - before
}

#[test]
fn kf_saturating_and_cmhe_with_bounds_allocate_nothing() {
    for d in [3, 9, 40] {
        let (eye, c) =
            (DMatrix::identity(d, d), DMatrix::from_fn(2, d, |i, j| ((i + 2 * j) as f64).cos()));
        let r = DMatrix::identity(2, 2).add_scalar(0.3);
        let system = System::new(&eye * 0.9, c, &eye * 0.1, r).unwrap();
        let model = Model::new(system, Gaussian::new(DVector::zeros(d), eye).unwrap()).unwrap();
        let model = model.with_constraints(ConstraintSet::non_negative(d)).unwrap();
        assert_eq!(allocations(&model, Options::new(Method::Kf), 0, 300), 0);
        assert_eq!(allocations(&model, Options::new(Method::Saturating), 1, 300), 0, "{d}");
        for (horizon, &metric) in
            [1, 4, 30].into_iter().flat_map(|n| Metric::ALL.iter().map(move |m| (n, m)))
        {
            assert_eq!(
                allocations(&model, Options::default().metric(metric), horizon, 300),
                0,
                "{d}, {horizon}"
            );
        }
    }
}

#[test]
fn memhe_and_a_lag_allocate_nothing() {
    for d in [3, 9] {
        let (eye, c) =
            (DMatrix::identity(d, d), DMatrix::from_fn(2, d, |i, j| ((i + 2 * j) as f64).cos()));
        let system = System::new(&eye * 0.9, c, &eye * 0.1, DMatrix::identity(2, 2) * 0.1).unwrap();
        let free =
            Model::new(system, Gaussian::new(DVector::zeros(d), eye.clone()).unwrap()).unwrap();
        let (bounds, ones) = (ConstraintSet::non_negative(d), DVector::repeat(d, 1.0));
        let simplex =
            bounds.clone().with_equalities(DMatrix::repeat(1, d, 1.0), DVector::repeat(1, 1.0));
        let ball = bounds.clone().with_ball(eye, DVector::zeros(d), 0.3);
        let noisy = free.clone().with_process_noise_bounds(&ones * -0.1, &ones * 0.1).unwrap();
        let models = [bounds, simplex.unwrap(), ball.unwrap()]
            .map(|set| free.clone().with_constraints(set).unwrap());
        for (k, model) in models.iter().chain([&noisy]).enumerate() {
            let memhe = Options::new(Method::Memhe);
            let all = [
                memhe.clone().without_guessing(),
                memhe.clone().lag(5),
                memhe.clone().max_iterations(30),
                memhe,
            ];
            for options in all {
                assert_eq!(
                    allocations(model, options.clone(), 12, 120),
                    0,
                    "{d}, {k}, {options:?}"
                );
            }
        }
        assert_eq!(allocations(&models[0], Options::default().lag(12), 12, 120), 0);
    }
}

#[cfg(feature = "toml")]
#[test]
fn equations_allocate_nothing() {
    let text = "states = ['a', 'b']\noutputs = ['y']\ndynamics = 'continuous'\ndt = 0.5\nQ = 0.1\nR = 0.1\n\
        transition = { a = '-a * b', b = 'a^2 - b' }\nobservation.y = 'tanh(a) + b'\n\
        prior = { mean = 0, covariance = 1 }\nconstraints.lower = 0";
    for method in [Method::Saturating, Method::Cmhe, Method::Memhe] {
        // Each slot of the ring gets its own matrices on its first turn.
        let [short, long] = [100, 300].map(|rows| {
            allocations(&Model::from_toml(text).unwrap(), Options::new(method), 4, rows)
        });
        assert_eq!(short, long, "{method}");
    }
}

#[test]
fn nothing_grows_over_a_million_rows() {
    assert_eq!(allocations(&minvar::examples::reactor(), Options::default(), 50, 1_100_000), 0);
}

/// The second sensor has gone, so the step that the first one saw is never confirmed.
#[test]
fn a_gate_allocates_nothing_while_the_readings_agree() {
    let scalar = |value| DMatrix::repeat(1, 1, value);
    let (c, r) = (DMatrix::repeat(2, 1, 1.0), DMatrix::identity(2, 2) * 0.01);
    let system = System::new(scalar(1.0), c, scalar(1e-3), r).unwrap();
    let model = Model::new(system, Gaussian::new(DVector::zeros(1), scalar(1.0)).unwrap()).unwrap();
    let mut estimator = Options::new(Method::Kf).gate(0.999).build(&model).unwrap();
    for y in [[0.0, 0.0], [25.0, f64::NAN]] {
        let [_, settled] = [(); 2].map(|()| {
            let before = CALLS.get();
            (0..100).for_each(|_| _ = estimator.step(&y, &[]).unwrap());
            CALLS.get() - before
        });
        assert_eq!(settled, 0);
    }
}
