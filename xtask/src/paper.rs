//! The paper's three experiments, and a comparison of all the estimators on its reactor.

use crate::chart::{self, Panel};
use crate::publish;
use anyhow::Result;
use minvar::{Initial, Method, Metric, Options, Score, Simulation, compare_simulated};

/// t = 0 to 30.
const ROWS: usize = 31;
const TABLE_PATHS: usize = 4_000;

fn gaussian() -> Simulation {
    Simulation::new(1)
}

fn uniform() -> Simulation {
    Simulation::new(2).initial(Initial::Uniform(vec![0.0; 3], vec![2.0, 2.0, 8.0]))
}

fn boundary() -> Simulation {
    Simulation::new(3).initial(Initial::Fixed(vec![0.5, 0.05, 0.0])).clip(true)
}

/// Of kf, cmhe, cmhe with the covariance metric, memhe, truncated and saturating, at horizon 4.
fn scores(simulation: &Simulation, paths: usize) -> Result<Vec<Score>> {
    let mut estimators = [
        Method::Kf,
        Method::Cmhe,
        Method::Cmhe,
        Method::Memhe,
        Method::Truncated,
        Method::Saturating,
    ]
    .map(|m| Options::new(m).horizon(4));
    estimators[2] = estimators[2].clone().metric(Metric::Covariance);
    Ok(compare_simulated(
        &minvar::examples::reactor(),
        &estimators,
        simulation,
        ROWS,
        paths,
        || (),
    )?)
}

fn curve(score: &Score) -> Vec<f64> {
    score.mse_by_row.iter().flatten().copied().collect()
}

fn line(name: &str, values: &[f64]) -> (String, Vec<(f64, f64)>) {
    (name.into(), (0..).map(f64::from).zip(values.iter().copied()).collect())
}

/// Experiment 3: the estimate's norm and the cost, at each row of one path.
fn norm_and_cost(method: Method, path: u64) -> Result<(Vec<f64>, Vec<f64>)> {
    let model = minvar::examples::reactor();
    let estimates = Options::new(method)
        .horizon(3)
        .build(&model)?
        .run(&uniform().path(&model, ROWS, path)?.0)?;
    Ok((0..)
        .map_while(|t| Some((estimates.mean(t)?.norm(), estimates.covariance(t)?.trace())))
        .unzip())
}

pub fn main() -> Result<()> {
    let figure = |number: u8| crate::root().join(format!("docs/figures/experiment-{number}.svg"));
    let mut claims = publish::header(&["the paper says", "we measure"]);
    let mut claim = |said: &str, measured: String| claims.push(vec![said.into(), measured]);
    let (first, second) = (scores(&gaussian(), 1_000)?, scores(&uniform(), 100)?);
    for (number, title, scores) in [
        (1, "Experiment 1: Gaussian start, 1,000 paths", &first),
        (2, "Experiment 2: uniform start, 100 paths", &second),
    ] {
        let lines = vec![line("cmhe", &curve(&scores[1])), line("memhe", &curve(&scores[3]))];
        chart::draw(
            &figure(number),
            &[Panel { title, labels: ["t", "mean squared error"], lines }],
            false,
        )?;
    }
    let (cmhe, memhe) = (curve(&first[1]), curve(&first[3]));
    let count = |test: &dyn Fn(usize) -> bool| (2..ROWS).filter(|&t| test(t)).count();
    let with_error =
        |score: &Score| format!("{:.2} ± {:.2}", score.mse, score.standard_error.unwrap_or(0.0));
    claim(
        "1: both start from almost the same error",
        format!("`cmhe` {:.2} and `memhe` {:.2}, at t = 0", cmhe[0], memhe[0]),
    );
    claim("1: CMHE drops by about one at once", format!("to {:.2} at t = 1", cmhe[1]));
    claim(
        "1: CMHE falls monotonically after that",
        format!("it falls at {} of the 29 later steps", count(&|t| cmhe[t] < cmhe[t - 1])),
    );
    claim("1: MEMHE rises slightly at t = 2", format!("from {:.2} to {:.2}", memhe[1], memhe[2]));
    claim(
        "1: MEMHE stays above CMHE",
        format!("at {} of the 29 steps from t = 2", count(&|t| memhe[t] > cmhe[t])),
    );
    claim(
        "2: the two errors are almost the same",
        format!(
            "on 100 paths, `cmhe` {} and `memhe` {}",
            with_error(&second[1]),
            with_error(&second[3])
        ),
    );

    let ((moving_norm, moving_cost), (full_norm, full_cost)) =
        (norm_and_cost(Method::Cmhe, 0)?, norm_and_cost(Method::Cfie, 0)?);
    let panel = |title, label, moving, full| Panel {
        title,
        labels: ["t", label],
        lines: vec![line("cmhe", moving), line("cfie", full)],
    };
    let panels = [
        panel("Experiment 3: estimate", "norm", &moving_norm, &full_norm),
        panel("Experiment 3: cost", "trace of the covariance", &moving_cost, &full_cost),
    ];
    chart::draw(&figure(3), &panels, false)?;
    let apart = |a: &[f64], b: &[f64]| {
        a.iter().zip(b).map(|(a, b)| (a / b - 1.0).abs()).fold(0.0, f64::max)
    };
    let mut close = 0;
    for path in 0..100 {
        let (moving, full) =
            (norm_and_cost(Method::Cmhe, path)?, norm_and_cost(Method::Cfie, path)?);
        close += usize::from(apart(&moving.0, &full.0).max(apart(&moving.1, &full.1)) < 0.1);
    }
    let (norm, cost) =
        (100.0 * apart(&moving_norm, &full_norm), 100.0 * apart(&moving_cost, &full_cost));
    claim(
        "3: CMHE and CFIE give almost the same estimate and cost",
        format!(
            "on the path drawn, within {norm:.1} % and {cost:.1} %; both within 10 % on {close} of 100 paths"
        ),
    );
    publish::section(Some("estimators.md"), "claims", &publish::table(&claims))?;

    let names = [
        "first state",
        "`kf`",
        "`cmhe`",
        "`cmhe`, covariance metric",
        "`memhe`",
        "`truncated`",
        "`saturating`",
    ];
    let (mut errors, mut calibration) = (publish::header(&names), publish::header(&names));
    for (name, simulation) in
        [("Gaussian", gaussian()), ("uniform", uniform()), ("boundary", boundary())]
    {
        let scores = scores(&simulation, TABLE_PATHS)?;
        let row = |cell: &dyn Fn(&Score) -> String| {
            [name.to_owned()].into_iter().chain(scores.iter().map(cell)).collect()
        };
        errors.push(row(&|s| {
            format!("{:.3} ± {:.3}", s.mse, s.standard_error.unwrap_or(0.0).max(0.001))
        }));
        calibration.push(row(&|s| format!("{:.0} %", 100.0 * s.coverage)));
    }
    publish::section(Some("estimators.md"), "errors", &publish::table(&errors))?;
    publish::section(Some("estimators.md"), "coverage", &publish::table(&calibration))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The levels are from an independent NumPy trial.
    #[test]
    fn experiment_1_has_the_papers_shape() {
        let scores = scores(&gaussian(), 1_000).unwrap();
        let (cmhe, memhe) = (curve(&scores[1]), curve(&scores[3]));
        assert!((cmhe[0] - 2.05).abs() < 0.2 && (cmhe[1] - 1.1).abs() < 0.15, "{cmhe:?}");
        assert!(memhe[2] > memhe[1] && (2..ROWS).all(|t| memhe[t] > cmhe[t]), "{memhe:?}");
    }

    #[test]
    fn at_the_boundary_the_covariance_helps() {
        let scores = scores(&boundary(), 300).unwrap();
        assert!(
            scores[4].mse <= 0.03 && scores[2].mse <= 0.15 && scores[1].mse > 1.0,
            "{scores:?}"
        );
    }
}
