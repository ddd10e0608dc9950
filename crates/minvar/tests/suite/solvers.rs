//! General solvers on hard scalings, and solvers that are wrong.

use crate::common::{Dice, backends, gap, load, moments, run};
use minvar::conic::{Cone, ConicError, Problem, Settings, Solution, SolveStatus, Solver};
use minvar::nalgebra::{DMatrix, DVector, dmatrix};
use minvar::{Backend, Error, Gaussian, Log, Method, Metric, Model, Options};

#[track_caller]
fn assert_all_agree(model: &Model, log: &Log, options: &Options, what: &str, scs: bool) {
    let expected = moments(&run(model, options.clone(), log));
    for backend in backends()[1..].iter().filter(|backend| scs || !matches!(backend, Backend::Scs))
    {
        let mut estimator = options.clone().backend(backend.clone()).build(model).unwrap();
        let found =
            estimator.run(log).unwrap_or_else(|error| panic!("{what}, {options:?}: {error}"));
        let error = gap(&moments(&found), &expected);
        // These data are thousands of deviations off, which multiplies a first-order solver's 1e-9.
        let tolerance = if matches!(backend, Backend::Clarabel) { 1e-5 } else { 1e-4 };
        assert!(error < tolerance, "{what}, {options:?} on {backend} is off by {error:e}");
        assert!(
            estimator.notice().is_none_or(|words| !words.contains("native")),
            "{what}, {backend}"
        );
    }
}

#[test]
fn every_backend_solves_the_false_infeasible_case() {
    let (model, log) = load("faults/false_infeasible");
    for method in [Method::Mhe, Method::Cmhe, Method::Cfie, Method::Memhe] {
        for horizon in [0, 3, 10] {
            assert_all_agree(
                &model,
                &log,
                &Options::new(method).horizon(horizon),
                "the case",
                true,
            );
        }
    }
    for backend in backends() {
        let x = run(&model, Options::new(Method::Memhe).horizon(3).backend(backend), &log).means();
        assert!((x[(4, 1)] - 1.0948).abs() < 1e-4);
    }
}

#[test]
fn vague_priors_and_precise_sensors() {
    for seed in 0..12 {
        let (dice, d) = (&mut Dice::new(seed), 2 + seed as usize % 2);
        let (prior, q, r) =
            ([1e3, 1e6][seed as usize / 6], [1e-6, 1e-2][seed as usize / 3 % 2], 1e-6);
        let eye = DMatrix::identity(d, d);
        let system = minvar::System::new(
            dice.matrix(d, d) * 0.5,
            dice.matrix(1, d),
            &eye * q,
            DMatrix::repeat(1, 1, r),
        );
        let model =
            Model::new(system.unwrap(), Gaussian::new(dice.vector(d), eye * prior).unwrap());
        let model =
            model.unwrap().with_constraints(minvar::ConstraintSet::non_negative(d)).unwrap();
        let log = Log::new(&dice.matrix(7, 1));
        let cmhe = Options::new(Method::Cmhe).horizon(3);
        for options in [cmhe.clone(), cmhe.metric(Metric::Covariance)] {
            assert_all_agree(&model, &log, &options, &format!("seed {seed}"), true);
        }
        // SCS ends two of these at its iteration limit.
        assert_all_agree(
            &model,
            &log,
            &Options::new(Method::Memhe).horizon(3),
            &format!("seed {seed}"),
            false,
        );
    }
}

/// The ball is thousands of deviations from the unconstrained trajectory.
#[test]
fn a_far_ball_is_smoothed() {
    let a = dmatrix![
        -0.728, 0.278, 0.377, 0.321, -0.104, -0.018, -0.07;
        0.33, 0.21, 0.014, 0.171, 0.328, 0.09, -0.262;
        -0.018, -0.103, -0.384, -0.493, 0.036, -0.252, 0.1;
        -0.193, 0.194, 0.213, 0.092, -0.289, -0.492, 0.516;
        -0.013, 0.494, -0.057, -0.284, 0.001, -0.297, 0.011;
        0.397, 0.217, 0.748, 0.089, 0.084, -0.218, -0.224;
        0.067, -0.214, -0.076, -0.073, -0.279, 0.564, -0.468
    ];
    let (c, eye) =
        (dmatrix![1.0, 1.138, -0.415, -1.032, 2.478, 2.223, 0.18], DMatrix::identity(7, 7));
    let system = minvar::System::new(a.clone(), c.clone(), &eye * 1e-6, dmatrix![1e-6]).unwrap();
    let ball =
        minvar::ConstraintSet::unconstrained(7).with_ball(eye.clone(), DVector::zeros(7), 1.0);
    let model = Model::new(system, Gaussian::new(DVector::repeat(7, 1.0), eye * 1e3).unwrap());
    let model = model.unwrap().with_constraints(ball.unwrap()).unwrap();
    let y = dmatrix![-0.016; f64::NAN; 0.783; -0.935; 0.816; -0.822; -1.642; 0.393];
    let smoothed = minvar::smooth(&model, &Log::new(&y), &Options::default()).unwrap();

    // Projected gradient descent on the energy times 1e-6, with a state in each column.
    let mut x = DMatrix::zeros(7, 8);
    for _ in 0..100_000 {
        let misfit = (&c * &x - y.transpose()).map(|e| if e.is_nan() { 0.0 } else { e });
        let (noise, mut slope) = (x.columns(1, 7) - &a * x.columns(0, 7), c.transpose() * misfit);
        slope += noise.clone().insert_column(0, 0.0) - a.tr_mul(&noise).insert_column(7, 0.0);
        x -= slope * 0.05;
        x.column_iter_mut().for_each(|mut state| state /= state.norm().max(1.0));
    }
    let off = (smoothed.estimates.means().transpose() - x).norm();
    assert!(off < 1e-3, "{off:e}");
}

/// Gives the same status to every problem, with every variable at 0.3.
struct Stubborn(SolveStatus);

impl Solver for Stubborn {
    fn name(&self) -> &str {
        "stubborn"
    }

    fn supports(&self, _: Cone) -> bool {
        true
    }

    fn solve(&mut self, problem: &Problem, _: &Settings) -> Result<Solution, ConicError> {
        Ok(Solution::new(self.0, vec![0.3; problem.variables()], 1))
    }
}

#[test]
fn a_failed_smoothing_names_the_last_row() {
    let ((model, log), status) = (load("reactor"), SolveStatus::IterationLimit);
    let options = Options::default().backend(Backend::custom(move || Stubborn(status)));
    let (step, backend) = (log.len() as u64 - 1, "stubborn".into());
    assert_eq!(
        minvar::smooth(&model, &log, &options),
        Err(Error::Solver { step, backend, status })
    );
}

#[test]
fn a_trajectory_that_is_not_optimal_is_an_error() {
    let (model, log) = load("reactor");
    let options = Options::default().backend(Backend::custom(|| Stubborn(SolveStatus::Optimal)));
    let outcome = minvar::smooth(&model, &log, &options);
    assert!(
        matches!(outcome, Err(Error::Solver { status: SolveStatus::Inaccurate, .. })),
        "{outcome:?}"
    );
}

#[test]
fn a_false_claim_of_infeasibility_is_overruled() {
    for (case, horizon) in [("reactor", 4), ("speed_limit", 4)] {
        let (model, log) = load(case);
        let options = Options::new(Method::Memhe).horizon(horizon).strict(true);
        let mut honest = options.build(&model).unwrap();
        let liar = options.backend(Backend::custom(|| Stubborn(SolveStatus::Infeasible)));
        let mut estimator = liar.build(&model).unwrap();
        let error =
            gap(&moments(&estimator.run(&log).unwrap()), &moments(&honest.run(&log).unwrap()));
        assert!(error < 1e-9, "{error:e}");
        assert!(estimator.notice().unwrap().contains("called a feasible window infeasible"));
    }
}

#[test]
#[cfg(feature = "serde")]
fn so_is_one_on_the_intermediate_constraints_of_cfie() {
    let ((model, log), options) = (load("reactor"), Options::new(Method::Cfie).strict(true));
    let mut honest = options.build(&model).unwrap();
    (0..10).for_each(|row| _ = honest.step_row(&log, row).unwrap());
    let liar = options.backend(Backend::custom(|| Stubborn(SolveStatus::Infeasible)));
    let mut estimator = liar.build(&model).unwrap();
    estimator.restore(&honest.save()).unwrap();
    let [found, expected] = [estimator, honest].map(|mut e| moments(&e.run(&log).unwrap()));
    assert!(gap(&found, &expected) < 1e-9);
}

/// The one weight is −0.5, and the deviation 0.71.
#[test]
fn an_optimum_more_than_one_per_cent_off_is_an_error() {
    struct Off(f64);
    impl Solver for Off {
        fn name(&self) -> &str {
            "off"
        }
        fn supports(&self, _: Cone) -> bool {
            true
        }
        fn solve(&mut self, _: &Problem, _: &Settings) -> Result<Solution, ConicError> {
            Ok(Solution::new(SolveStatus::Optimal, vec![-0.5 + self.0, 0.5 + self.0], 1))
        }
    }
    let model = crate::common::scalar(1.0, 1.0, 1.0, 0.0);
    let step = |off: f64, options: Options| {
        let mut estimator =
            options.backend(Backend::custom(move || Off(off))).build(&model).unwrap();
        estimator.update(&[1.0], &[]).map(|estimate| estimate.mean()[0])
    };
    let (mhe, status) = (Options::new(Method::Mhe), SolveStatus::Inaccurate);
    assert_eq!(step(0.006, mhe.clone()), Ok(0.494));
    assert_eq!(
        step(0.008, mhe.clone()),
        Err(Error::Solver { step: 0, backend: "off".into(), status })
    );
    assert_eq!(step(0.008, mhe.tolerance(0.1)), Ok(0.492));
}
