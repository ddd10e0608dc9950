//! Checkpoints that commit e411211 saved in mid-log, with the estimates that it went on to give.
//! They are never made again.

use crate::common::{Moments, case, gap, load};
use crate::equations;
use minvar::nalgebra::{DMatrix, DVector};
use minvar::{Estimate, Estimator, Log, Method, Metric, Model, Options};

/// The rows that are taken after each checkpoint.
const FURTHER: usize = 6;

struct Stored {
    name: String,
    model: Model,
    log: Log,
    options: Options,
    /// The rows that it had taken.
    rows: usize,
}

fn stored() -> Vec<Stored> {
    let mut list = Vec::new();
    let mut add = |name: &str, (model, log): (Model, Log), options: Options, rows: usize| {
        list.push(Stored { name: name.into(), model, log, options, rows });
    };
    for &method in &Method::ALL[..8] {
        let options = Options::new(method).horizon(4).gate(0.999);
        add(&format!("v2-{method}"), load("polytope_inputs_gaps"), options, 12);
    }
    let saturating = || Options::new(Method::Saturating);
    add("v2-saturating-simplex", load("simplex"), saturating().interval(0.95), 12);
    add("v2-saturating-ball", load("speed_limit"), saturating(), 12);
    add("v2-saturating-lag", load("bounds/tank"), saturating().lag(4).gate(0.999), 100);
    add(
        "v2-cmhe-long",
        load("reactor"),
        Options::default().horizon(12).metric(Metric::Covariance),
        18,
    );
    add("v2-memhe-soft-lag", load("reactor"), Options::new(Method::Memhe).soft(1e4).lag(3), 18);
    add("v2-kf-open-test", stuck_sensor(), Options::new(Method::Kf).gate(0.999), 13);
    add("v2-kf-excluded", stuck_sensor(), Options::new(Method::Kf).gate(0.999), 20);
    for method in equations::METHODS {
        let options = Options::new(method).horizon(3);
        add(&format!("v3-{method}-batch"), equations::load("batch"), options.clone(), 15);
        add(&format!("v3-{method}-rover"), equations::load("rover"), options.gate(0.999), 15);
    }
    add("v3-saturating-lag", equations::load("gas"), saturating().lag(3), 15);
    add("v4-saturating-rover", equations::load("rover"), saturating().late(3.0).gate(0.999), 15);
    list
}

/// Two sensors of one state. The second sticks at a wrong value from row 10.
fn stuck_sensor() -> (Model, Log) {
    let text = "states = ['x']\noutputs = ['a', 'b']\nA = [[1]]\nC = [[1], [1]]\nQ = 1e-3\nR = 1e-2\n\
        prior = { mean = 0, covariance = 1 }";
    let reading =
        |t: usize, i| if i == 1 && t >= 10 { 5.0 } else { 0.1 * ((t + 2 * i) as f64).sin() };
    (Model::from_toml(text).unwrap(), Log::new(&DMatrix::from_fn(30, 2, reading)))
}

/// The newest and the lagged estimate at the checkpoint, and after each further row.
fn go_on(estimator: &mut dyn Estimator, stored: &Stored) -> Vec<Estimate> {
    let both = |it: &dyn Estimator| [it.estimate(), it.lagged()].map(|it| it.unwrap().clone());
    let mut estimates = Vec::from(both(estimator));
    for row in stored.rows..stored.rows + FURTHER {
        estimator.step_row(&stored.log, row).unwrap();
        estimates.extend(both(estimator));
    }
    estimates
}

/// An estimate's status, its mean and its covariance.
type Written = (String, Vec<f64>, Vec<f64>);

#[test]
fn each_opens_and_goes_on_as_the_release_did() {
    for stored in stored() {
        let path = case("../checkpoints/e411211").join(&stored.name);
        let mut estimator = stored.options.build(&stored.model).unwrap();
        estimator.restore(&std::fs::read(path.with_extension("bin")).unwrap()).unwrap();
        let written: Vec<Written> =
            serde_json::from_slice(&std::fs::read(path.with_extension("json")).unwrap()).unwrap();
        for (found, (status, mean, covariance)) in
            go_on(&mut *estimator, &stored).iter().zip(written)
        {
            let d = mean.len();
            let expected: Moments = (DVector::from_vec(mean), DMatrix::from_vec(d, d, covariance));
            let error = gap(&[(found.mean().clone(), found.covariance().clone())], &[expected]);
            assert!(error < 1e-9 && found.status().name() == status, "{}: {error:e}", stored.name);
        }
    }
}
