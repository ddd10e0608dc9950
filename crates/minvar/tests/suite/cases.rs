//! Every backend against the independent values in `tests/cases`.

use crate::common::{backends, run};
use minvar::nalgebra::DMatrix;
use minvar::{Backend, Error, Log, Method, Model, Options};
use std::path::{Path, PathBuf};

fn numbers(path: PathBuf) -> DMatrix<f64> {
    let mut reader = csv::Reader::from_path(path).unwrap();
    let width = reader.headers().unwrap().len();
    let parse = |cell: &str| if cell.is_empty() { f64::NAN } else { cell.parse().unwrap() };
    let cells: Vec<f64> = reader
        .records()
        .flat_map(|row| row.unwrap().iter().map(parse).collect::<Vec<_>>())
        .collect();
    DMatrix::from_row_slice(cells.len() / width, width, &cells)
}

fn check(case: &str, file: &str, options: Options) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases").join(case);
    let model = Model::from_file(folder.join("model.toml")).unwrap();
    let (data, expected) = (numbers(folder.join("data.csv")), numbers(folder.join(file)));
    let (d, q) = (model.system().states(), model.system().outputs());
    let log =
        Log::new(&data.columns(0, q).into()).with_inputs(&data.columns_range(q..).into()).unwrap();
    let round = !model.constraints().balls().is_empty() && file != "kf.csv";
    for backend in backends() {
        let options = options.clone().backend(backend.clone());
        match options.build(&model) {
            Err(Error::UnsupportedBall { .. }) if round && matches!(backend, Backend::Osqp) => {
                continue;
            }
            Err(Error::NeedsSolver { .. }) if round && !cfg!(feature = "clarabel") => continue,
            _ => {}
        }
        let estimates = run(&model, options, &log);
        let upper: Vec<_> = (0..d).flat_map(|i| (i..d).map(move |j| (i, j))).collect();
        let found = DMatrix::from_fn(log.len(), expected.ncols(), |t, k| match k < d {
            true => estimates.mean(t).unwrap()[k],
            false => estimates.covariance(t).unwrap()[upper[k - d]],
        });
        let error = (found - &expected).amax() / (1.0 + expected.amax());
        let tolerance = if round || !matches!(backend, Backend::Native) { 1e-5 } else { 1e-7 };
        println!("{case}/{file} on {backend}: {error:.1e}");
        assert!(error <= tolerance, "{case}/{file} on {backend} is off by {error:e}");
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
