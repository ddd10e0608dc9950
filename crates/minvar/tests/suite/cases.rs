//! Every backend against the independent values in `tests/cases`.

use crate::common::{Moments, backends, gap, load, moments, run, table, worst};
use minvar::nalgebra::DMatrix;
use minvar::{Backend, Error, Method, Options};

/// Each row holds the means, and then the covariance's upper triangle.
fn expected(path: &str, d: usize) -> Vec<Moments> {
    let at = |i: usize, j: usize| d + i * d - i * (i + 1) / 2 + j;
    let (numbers, mut rows) = (table(path), Vec::new());
    for row in numbers.row_iter() {
        let covariance = DMatrix::from_fn(d, d, |i, j| row[at(i.min(j), i.max(j))]);
        rows.push((row.columns(0, d).transpose(), covariance));
    }
    rows
}

fn check(case: &str, file: &str, options: Options) {
    let (model, log) = load(case);
    let expected = expected(&format!("{case}/{file}"), model.system().states());
    let round = !model.constraints().balls().is_empty() && file != "kf.csv";
    for backend in backends() {
        let options = options.clone().backend(backend.clone());
        match options.build(&model) {
            Err(Error::UnsupportedBall { .. }) if round && matches!(backend, Backend::Osqp) => {
                continue;
            }
            _ => {}
        }
        let found = moments(&run(&model, options, &log));
        let (mut differences, mut largest) = (Vec::new(), 0.0_f64);
        for ((x, p), (mean, covariance)) in found.iter().zip(&expected) {
            differences.extend((x - mean).iter().chain(&(p - covariance)).copied());
            largest = largest.max(mean.amax()).max(covariance.amax());
        }
        let (shared, own) = (worst(differences) / (1.0 + largest), gap(&found, &expected));
        let tolerance = if round || !matches!(backend, Backend::Native) { 1e-5 } else { 1e-7 };
        println!("{case}/{file} on {backend}: {shared:.1e}, and {own:.1e} on each entry's scale");
        // With a ball, the references themselves are good only to 1e-5 of the largest entry.
        assert!(shared <= tolerance && own <= if round { 1e-4 } else { tolerance });
    }
}

#[test]
fn kf_fie_and_mhe() {
    for case in ["reactor", "simplex", "box_inputs", "speed_limit", "polytope_inputs_gaps"] {
        for method in [Method::Kf, Method::Fie, Method::Mhe] {
            check(case, "kf.csv", Options::new(method).horizon(3));
        }
    }
}

#[test]
fn cmhe() {
    for (case, horizon) in [
        ("reactor", 0),
        ("reactor", 4),
        ("simplex", 3),
        ("box_inputs", 2),
        ("speed_limit", 4),
        ("polytope_inputs_gaps", 5),
    ] {
        check(case, &format!("cmhe{horizon}.csv"), Options::new(Method::Cmhe).horizon(horizon));
    }
}

#[test]
fn cfie() {
    for case in ["reactor", "simplex", "box_inputs"] {
        check(case, "cfie.csv", Options::new(Method::Cfie));
    }
}

#[test]
fn memhe() {
    for (case, horizon) in [("reactor", 4), ("simplex", 3), ("speed_limit", 4)] {
        check(case, &format!("memhe{horizon}.csv"), Options::new(Method::Memhe).horizon(horizon));
    }
}
