//! The keys of a model file, and what each means.

use super::table::{Source, Table};
use super::{TIME_UNITS, equations, logs};
use crate::{ConstraintSet, Defaults, Dynamics, Error, Gaussian, Model, ModelError, System};
use nalgebra::{DMatrix, DVector};
use toml::de::DeTable;

#[rustfmt::skip]
const KEYS: &[&str] = &[
    "states", "outputs", "inputs", "time", "time_unit", "dynamics", "dt", "A", "B", "C", "D", "Q",
    "R", "state_offset", "output_offset", "prior", "constraints", "estimator", "output_sd", "log",
];
const CONSTRAINT_KEYS: &[&str] =
    &["lower", "upper", "inequality", "equality", "ball", "process_noise", "measurement_noise"];
const ESTIMATOR_KEYS: &[&str] = &["method", "horizon", "metric", "gate", "soft"];

/// The text without what editors and web pages add to TOML.
pub(super) fn cleaned(text: &str) -> String {
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
    // A file copied from a web page may keep its code fence.
    let lines: Vec<&str> =
        text.lines().map(|l| if l.starts_with("```") { "" } else { l }).collect();
    let mut text = lines.join("\n");
    // It may also have no-break spaces, which TOML allows only inside strings and comments.
    if text.contains('\u{a0}') && DeTable::parse(&text).is_err() {
        text = text.replace('\u{a0}', " ");
    }
    text
}

pub(super) fn parse(text: &str, file: &str) -> Result<Model, Error> {
    let keys = [KEYS, equations::KEYS].concat();
    read(Source { text: &cleaned(text), file }, &keys, |root| equations::read(model(root)?, root))
}

pub(super) fn add_equations(model: Model, text: &str) -> Result<Model, Error> {
    read(Source { text, file: "" }, equations::KEYS, |root| equations::read(model, root)).map_err(
        |error| match error {
            Error::ModelFile { message, .. } => {
                Error::invalid("the model", format!("has a mistake: {message}"))
            }
            other => other,
        },
    )
}

fn read(
    source: Source<'_>,
    keys: &[&str],
    build: impl FnOnce(&Table<'_>) -> Result<Model, Error>,
) -> Result<Model, Error> {
    let document = DeTable::parse(source.text).map_err(|cause| {
        source.error(
            cause.span().map(|span| span.start),
            format!("not valid TOML: {}", cause.message()),
        )
    })?;
    let root = Table::root(source, document.get_ref()).allow(keys)?;
    build(&root).map_err(|error| root.locate(error))
}

/// Whether a half is given by equations. It may then have none of these matrices.
fn is_written(root: &Table<'_>, half: &str, matrices: [&str; 3]) -> Result<bool, Error> {
    match (root.get(half), matrices.into_iter().find_map(|key| root.get(key))) {
        (Some(_), Some(matrix)) => {
            Err(matrix.error(&format!("cannot stand beside [{half}], which takes its place")))
        }
        (half, _) => Ok(half.is_some()),
    }
}

/// All but the equations. Their matrices are zeros.
fn model(root: &Table<'_>) -> Result<Model, Error> {
    let names = |key: &str, needed: bool| -> Result<Vec<String>, Error> {
        if !needed && root.get(key).is_none() {
            return Ok(Vec::new());
        }
        let (value, most) = (root.need(key)?, System::MAX_SIZE);
        let names = value.names()?;
        match (usize::from(needed)..=most).contains(&names.len()) {
            true => Ok(names),
            false => {
                Err(value.error(&format!("has {} names, but must have 1 to {most}", names.len())))
            }
        }
    };
    let (states, outputs, inputs) =
        (names("states", true)?, names("outputs", true)?, names("inputs", false)?);
    let (d, q, m) = (states.len(), outputs.len(), inputs.len());
    let sized =
        |name: &'static str, expected: (usize, usize), meaning| -> Result<DMatrix<f64>, Error> {
            let matrix = root.need(name)?.matrix()?;
            match matrix.shape() {
                found if found == expected => Ok(matrix),
                found => Err(ModelError::Shape { name, found, expected, meaning }.into()),
            }
        };

    let transition = is_written(root, "transition", ["A", "B", "state_offset"])?;
    let observation = is_written(root, "observation", ["C", "D", "output_offset"])?;
    let mut system = System::new(
        if transition { DMatrix::zeros(d, d) } else { sized("A", (d, d), "states × states")? },
        if observation { DMatrix::zeros(q, d) } else { sized("C", (q, d), "outputs × states")? },
        root.need("Q")?.covariance(d)?,
        root.need("R")?.covariance(q)?,
    )?;
    if root.get("B").is_none() && (transition || observation) {
        system = system.with_input(DMatrix::zeros(d, m))?;
    } else if root.get("B").is_some() || (m > 0 && root.get("D").is_none()) {
        system = system.with_input(sized("B", (d, m), "states × inputs")?)?;
    }
    if root.get("D").is_some() {
        system = system.with_feedthrough(sized("D", (q, m), "outputs × inputs")?)?;
    }
    if let Some(offset) = root.get("state_offset") {
        system = system.with_state_offset(offset.vector(d)?)?;
    }
    if let Some(offset) = root.get("output_offset") {
        system = system.with_output_offset(offset.vector(q)?)?;
    }

    let prior = root.need("prior")?.table(&["mean", "covariance", "time"])?;
    let mean = prior.need("mean")?.vector(d)?;
    minvar_model::internal::check_length("prior.mean", mean.len(), d, "state")?;
    let model = Model::new(system, Gaussian::new(mean, prior.need("covariance")?.covariance(d)?)?)?
        .with_state_names(states)?
        .with_output_names(outputs)?
        .with_input_names(inputs)?;
    let mut model = timing(model, root, &prior)?;
    if let Some(table) = root.get("estimator") {
        model = model.with_defaults(defaults(&table.table(ESTIMATOR_KEYS)?)?)?;
    }
    model = logs::read(model, root)?;
    match root.get("constraints") {
        Some(table) => constraints(model, &table.table(CONSTRAINT_KEYS)?),
        None => Ok(model),
    }
}

fn timing(mut model: Model, root: &Table<'_>, prior: &Table<'_>) -> Result<Model, Error> {
    if let Some(column) = root.get("time") {
        model = model.with_time_column(column.text()?)?;
    }
    if let Some(unit) = root.get("time_unit") {
        let named = unit.text().ok().and_then(|word| TIME_UNITS.iter().find(|unit| unit.0 == word));
        let seconds = named.map(|unit| unit.1).or(unit.number().ok());
        let choices = r#"must be "ms", "s", "min", "h", "d" or a number of seconds"#;
        model = model.with_time_unit(seconds.ok_or_else(|| unit.error(choices))?)?;
    }
    let kind = root.get("dynamics").map(|kind| kind.text()).transpose()?;
    model = model.with_dynamics(match (kind.as_deref(), root.get("dt")) {
        (None | Some("discrete"), None) => Dynamics::Discrete,
        (None | Some("discrete"), Some(dt)) => {
            return Err(dt.error(r#"needs dynamics = "continuous""#));
        }
        (Some("continuous"), Some(dt)) => Dynamics::Sampled(dt.number()?),
        (Some("continuous"), None) => Dynamics::Continuous,
        _ => return Err(root.need("dynamics")?.error(r#"must be "discrete" or "continuous""#)),
    })?;
    if let Some(time) = prior.get("time") {
        let date = time.text().ok();
        model = model.with_prior_time(if date.is_some() { 0.0 } else { time.number()? })?;
        model.prior_date = date;
    }
    Ok(model)
}

fn defaults(table: &Table<'_>) -> Result<Defaults, Error> {
    let number = |key| table.get(key).map(|value| value.number()).transpose();
    Ok(Defaults {
        method: table.get("method").map(|value| value.choice()).transpose()?,
        horizon: table.get("horizon").map(|value| value.count()).transpose()?,
        metric: table.get("metric").map(|value| value.choice()).transpose()?,
        gate: number("gate")?,
        soft: number("soft")?,
    })
}

fn bounds(table: &Table<'_>, size: usize) -> Result<(DVector<f64>, DVector<f64>), Error> {
    let side =
        |key, none| table.get(key).map_or(Ok(DVector::repeat(size, none)), |v| v.vector(size));
    Ok((side("lower", f64::NEG_INFINITY)?, side("upper", f64::INFINITY)?))
}

fn constraints(mut model: Model, table: &Table<'_>) -> Result<Model, Error> {
    let (d, q) = (model.system().states(), model.system().outputs());
    let (lower, upper) = bounds(table, d)?;
    let mut set = ConstraintSet::unconstrained(d).with_bounds(lower, upper)?;
    // Each kind may be one table, or an array of them.
    for (kind, keys) in [
        ("inequality", &["matrix", "upper"][..]),
        ("equality", &["matrix", "value"]),
        ("ball", &["matrix", "center", "radius"]),
    ] {
        let Some(value) = table.get(kind) else { continue };
        for part in if value.is_list() { value.list("a table")? } else { vec![value] } {
            let part = part.table(keys)?;
            let matrix = part.need("matrix")?.matrix()?;
            let side = part.need(keys[1])?.vector(matrix.nrows())?;
            let narrowed = match kind {
                "inequality" => set.with_inequalities(matrix, side),
                "equality" => set.with_equalities(matrix, side),
                _ => set.with_ball(matrix, side, part.need("radius")?.number()?),
            };
            set = narrowed.map_err(|cause| part.locate(cause.into()))?;
        }
    }
    if let Some(noise) = table.get("process_noise") {
        let (lower, upper) = bounds(&noise.table(&["lower", "upper"])?, d)?;
        model = model.with_process_noise_bounds(lower, upper)?;
    }
    if let Some(noise) = table.get("measurement_noise") {
        let (lower, upper) = bounds(&noise.table(&["lower", "upper"])?, q)?;
        model = model.with_measurement_noise_bounds(lower, upper)?;
    }
    model.with_constraints(set)
}
