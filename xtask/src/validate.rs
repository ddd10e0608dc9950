//! Checks against data that others measured and results that others published.

use anyhow::{Context, Result, ensure};
use minvar::nalgebra::{self, DMatrix, DVector, dmatrix, dvector};
use minvar::{
    Backend, ConstraintSet, Dynamics, FitOptions, Gaussian, Log, Method, Model, Options, System,
};
use std::path::Path;

/// The named columns of a CSV file. An empty cell is NaN.
pub fn columns(path: &Path, names: &[impl AsRef<str>]) -> Result<DMatrix<f64>> {
    let mut reader =
        csv::Reader::from_path(path).with_context(|| format!("cannot read {}", path.display()))?;
    let (header, mut numbers, mut rows) = (reader.headers()?.clone(), Vec::new(), 0);
    for record in reader.records() {
        let record = record?;
        rows += 1;
        for name in names.iter().map(AsRef::as_ref) {
            let cell = &record
                [header.iter().position(|column| column == name).context(name.to_owned())?];
            numbers.push(if cell.is_empty() { f64::NAN } else { cell.parse()? });
        }
    }
    Ok(DMatrix::from_row_slice(rows, names.len(), &numbers))
}

#[derive(Default)]
struct Checks {
    passed: usize,
    failed: usize,
}

impl Checks {
    fn near(&mut self, what: &str, found: f64, expected: f64, tolerance: f64) {
        let good = (found - expected).abs() <= tolerance;
        *(if good { &mut self.passed } else { &mut self.failed }) += 1;
        let found = if expected == 0.0 { format!("{found:.2e}") } else { format!("{found:.6}") };
        println!(
            "{} {what}: {found} (expected {expected} ± {tolerance:.1e})",
            if good { "ok    " } else { "FAILED" }
        );
    }

    fn tclab(&mut self, folder: &Path) -> Result<()> {
        let (model, data) = (Model::from_file(folder.join("model.toml"))?, folder.join("data.csv"));
        let (log, power) =
            (Log::new(&columns(&data, model.output_names())?), columns(&data, &["Q1"])?);
        let expected = columns(&folder.join("cmhe10.csv"), model.state_names())?;
        let outside = |x: &DMatrix<f64>| {
            x.column(2).iter().filter(|p| !(0.0..=100.0).contains(*p)).count() as f64
        };
        let error = |x: &DMatrix<f64>| (x.column(2) - &power).norm() / (log.len() as f64).sqrt();
        let kf = Options::new(Method::Kf).build(&model)?.run(&log)?.means();
        self.near("tclab, kf, rows outside 0..100", outside(&kf), 73.0, 0.0);
        self.near("tclab, kf, RMS error", error(&kf), 9.307, 5e-4);
        // No one else has these two, so they only hold the docs to what we measure.
        for (method, documented) in [(Method::Saturating, 9.03), (Method::Truncated, 9.55)] {
            let x = Options::new(method).build(&model)?.run(&log)?.means();
            self.near(&format!("tclab, {method}, rows outside 0..100"), outside(&x), 0.0, 0.0);
            self.near(&format!("tclab, {method}, RMS error"), error(&x), documented, 5e-3);
        }
        for backend in Backend::ALL.iter().filter(|backend| backend.is_available()) {
            let x = Options::default().backend(backend.clone()).build(&model)?.run(&log)?.means();
            let gaps = (0..3).map(|i| {
                (x.column(i) - expected.column(i)).amax()
                    / (expected.column(i).max() - expected.column(i).min())
            });
            let (what, tolerance) = (
                format!("tclab, cmhe on {backend}"),
                if matches!(backend, Backend::Native) { 1e-9 } else { 1e-4 },
            );
            self.near(
                &format!("{what}, gap over each state's range"),
                gaps.fold(0.0, f64::max),
                0.0,
                tolerance,
            );
            self.near(&format!("{what}, rows outside 0..100"), outside(&x), 0.0, 0.0);
            self.near(&format!("{what}, RMS error"), error(&x), 8.956, 5e-4);
        }
        let rates = dmatrix![-0.00848558, 0.00156630, 0.00530910; 0.05509370, -0.05509370, 0.0; 0.0, 0.0, 0.0];
        let step = model.system().clone().with_transition(rates)?.discretize(1.0)?;
        self.near(
            "tclab, A from its rates",
            (step.transition() - model.system().transition()).amax(),
            0.0,
            1e-8,
        );
        Ok(())
    }

    fn kfas(&mut self, folder: &Path) -> Result<()> {
        for (case, published) in
            [("gaps", -205_310.976_7), ("var", 1_695.348_72), ("ar3", -130.031_040_9_f64)]
        {
            let file = |name| folder.join(case).join(name);
            let model = Model::from_file(file("model.toml"))?;
            let expected = columns(&file("smoothed.csv"), model.state_names())?;
            let log = Log::new(&columns(&file("data.csv"), model.output_names())?);
            let smoothed = minvar::smooth(&model, &log, &Options::default())?;
            let gap = (smoothed.estimates.means() - &expected).amax() / expected.amax();
            self.near(&format!("kfas {case}, gap over the largest value"), gap, 0.0, 1e-6);
            self.near(
                &format!("kfas {case}, log-likelihood"),
                smoothed.log_likelihood,
                published,
                1e-4,
            );
        }
        Ok(())
    }

    fn pinene(&mut self, folder: &Path) -> Result<()> {
        let [k1, k2, k3, k4, k5] = [5.93e-5, 2.96e-5, 2.05e-5, 27.5e-5, 4.00e-5];
        let rates = dmatrix![
            -(k1 + k2), 0.0, 0.0, 0.0, 0.0;
            k1, 0.0, 0.0, 0.0, 0.0;
            k2, 0.0, -(k3 + k4), 0.0, k5;
            0.0, 0.0, k3, 0.0, 0.0;
            0.0, 0.0, k4, 0.0, -k5
        ];
        // Pyronene was not measured independently, so it is no output.
        let (eye, seen) = (DMatrix::identity(5, 5), [0, 1, 2, 4]);
        let system =
            System::new(rates, eye.select_rows(&seen), &eye * 1e-4, DMatrix::identity(4, 4) * 0.5)?;
        let model =
            Model::new(system, Gaussian::new(dvector![100.0, 0.0, 0.0, 0.0, 0.0], eye * 0.0)?)?
                .with_constraints(
                    ConstraintSet::non_negative(5)
                        .with_equalities(DMatrix::repeat(1, 5, 1.0), dvector![100.0])?,
                )?
                .with_dynamics(Dynamics::Continuous)?
                .with_prior_time(0.0)?;
        let file = folder.join("data.csv");
        let measured =
            columns(&file, &["alpha_pinene", "dipentene", "allo_ocimene", "pyronene", "dimer"])?;
        let times: Vec<f64> = columns(&file, &["time_min"])?.data.into();
        let means = |method, y: DMatrix<f64>| -> Result<DMatrix<f64>> {
            Ok(Options::new(method)
                .build(&model)?
                .run(&Log::new(&y).with_times(times.clone())?)?
                .means())
        };
        let open_loop = means(Method::Cmhe, DMatrix::repeat(times.len(), 4, f64::NAN))?;
        self.near(
            "pinene, open-loop squared error",
            (open_loop - &measured).norm_squared(),
            19.880,
            5e-4,
        );
        for &method in Method::ALL.iter().filter(|method| method.is_constrained()) {
            let x = means(method, measured.select_columns(&seen))?;
            let gap = (x.column_sum() - DVector::repeat(times.len(), 100.0)).amax();
            self.near(&format!("pinene, {method}, gap of the sum from 100"), gap, 0.0, 1e-9);
            self.near(
                &format!("pinene, {method}, lowest value below 0"),
                x.min().min(0.0),
                0.0,
                0.0,
            );
        }
        Ok(())
    }

    /// The published rates are those of least squares, which is one R for all columns.
    fn pinene_rates(&mut self, folder: &Path) -> Result<()> {
        let mut text = String::from(PINENE);
        (1..=5)
            .for_each(|k| text += &format!("k{k} = {{ value = 1e-4, lower = 0, fit = true }}\n"));
        let model = Model::from_toml(&text)?;
        let found = minvar::fit(
            &model,
            &timed_log(&folder.join("data.csv"), &model, 0)?,
            FitOptions::default().scales(true),
        )?;
        for (parameter, published) in
            found.model.parameters().iter().zip([5.93e-5, 2.96e-5, 2.05e-5, 27.5e-5, 4.00e-5])
        {
            self.near(
                &format!("pinene, fitted {} over the published", parameter.name),
                parameter.value / published,
                1.0,
                0.01,
            );
        }
        Ok(())
    }

    fn lynx_hare(&mut self, folder: &Path) -> Result<()> {
        let model = Model::from_file(folder.join("model.toml"))?;
        let found = minvar::fit(
            &model,
            &timed_log(&folder.join("data.csv"), &model, 0)?,
            FitOptions::default(),
        )?;
        let published = [
            (0.47, 0.63, 0.5247),
            (0.023, 0.033, 0.0264),
            (0.69, 0.91, 0.8299),
            (0.020, 0.029, 0.0252_f64),
        ];
        for (parameter, (low, high, peak)) in found.model.parameters().iter().zip(published) {
            let what = format!("lynx and hare, {}", parameter.name);
            self.near(
                &format!("{what} in the published interval"),
                parameter.value,
                f64::midpoint(low, high),
                0.5 * (high - low),
            );
            self.near(&format!("{what} at the likelihood's peak"), parameter.value, peak, 1e-4);
        }
        Ok(())
    }

    fn battery(&mut self, folder: &Path) -> Result<()> {
        let (given, data) = (Model::from_file(folder.join("model.toml"))?, folder.join("us06.csv"));
        let (truth, at_rest) =
            (columns(&data, &["soc_true"])?, given.prior().covariance().diagonal());
        // The RMS error, and the farthest outside 0..1.
        let errors = |options: &Options, guess: f64, log: &Log| -> Result<[f64; 2]> {
            let text = given.to_toml();
            let (start, rest) = text.split_once("[prior]").context("no prior")?;
            let (prior, rest) = (
                format!("[prior]\nmean = [{guess}, 0, 0]\ncovariance = {:?}\n", at_rest.as_slice()),
                rest.split_once("\n\n").context("no constraints")?.1,
            );
            let model = Model::from_toml(&[start, &prior, rest].concat())?;
            let charge = options.build(&model)?.run(log)?.means().column(0).into_owned();
            let rest = truth.rows(truth.nrows() - log.len(), log.len());
            let error = (&charge - rest).norm() / (log.len() as f64).sqrt();
            Ok([error, (charge.max() - 1.0).max(-charge.min()).max(0.0)])
        };
        let kf = errors(&Options::new(Method::Kf), 0.0, &timed_log(&data, &given, 0)?)?;
        self.near("battery, kf from a guess of 0, RMS error", kf[0], 0.356, 5e-4);
        for (starts, spacing, mean, most) in
            [(0..=2500, 500, None, 0.021), (0..=4000, 50, Some(0.023), 0.08)]
        {
            let mut found = Vec::new();
            for first in starts.clone().step_by(spacing) {
                let log = timed_log(&data, &given, first)?;
                for tenths in 0..=10 {
                    found.push(errors(&Options::default(), f64::from(tenths) / 10.0, &log)?);
                }
            }
            let worst = |k: usize| {
                found.iter().map(|pair| pair[k].abs()).max_by(f64::total_cmp).unwrap_or(f64::NAN)
            };
            let what = format!("battery from each tenth and every {spacing}th row of {starts:?}");
            self.near(&format!("{what}, worst RMS error"), worst(0), 0.0, most);
            self.near(&format!("{what}, farthest outside 0..1"), worst(1), 0.0, 0.0);
            if let Some(mean) = mean {
                let sum: f64 = found.iter().map(|pair| pair[0]).sum();
                self.near(&format!("{what}, mean RMS error"), sum / found.len() as f64, mean, 5e-4);
            }
        }
        Ok(())
    }
}

const PINENE: &str = r#"
states = ["alpha_pinene", "dipentene", "allo_ocimene", "pyronene", "dimer"]
outputs = ["alpha_pinene", "dipentene", "allo_ocimene", "pyronene", "dimer"]
time = "time_min"
dynamics = "continuous"
C = [[1, 0, 0, 0, 0], [0, 1, 0, 0, 0], [0, 0, 1, 0, 0], [0, 0, 0, 1, 0], [0, 0, 0, 0, 1]]
Q = 0
R = 1
prior = { mean = [100, 0, 0, 0, 0], covariance = 0, time = 0 }
[transition]
alpha_pinene = "-(k1 + k2) * alpha_pinene"
dipentene = "k1 * alpha_pinene"
allo_ocimene = "k2 * alpha_pinene - (k3 + k4) * allo_ocimene + k5 * dimer"
pyronene = "k3 * allo_ocimene"
dimer = "k4 * allo_ocimene - k5 * dimer"
[parameters]
"#;

/// The model's columns, from this row on.
pub fn timed_log(path: &Path, model: &Model, first: usize) -> Result<Log> {
    let [y, u] = [model.output_names(), model.input_names()]
        .map(|names| Ok::<_, anyhow::Error>(columns(path, names)?.remove_rows(0, first)));
    let times = columns(path, &[model.time_column().context("the model has no time")?])?;
    Ok(Log::new(&y?).with_inputs(&u?)?.with_times(times.as_slice()[first..].into())?)
}

pub fn main(folder: &Path) -> Result<()> {
    let mut checks = Checks::default();
    checks.tclab(&folder.join("tclab"))?;
    checks.kfas(&folder.join("kfas"))?;
    checks.pinene(&folder.join("pinene"))?;
    checks.pinene_rates(&folder.join("pinene"))?;
    checks.lynx_hare(&folder.join("lynx_hare"))?;
    checks.battery(&folder.join("battery"))?;
    println!("validate: {} passed, {} failed", checks.passed, checks.failed);
    ensure!(checks.failed == 0, "validation failed");
    Ok(())
}
