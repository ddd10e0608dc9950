//! An estimator as two files of plain C.
//!
//! The equations, the tables and the thresholds come from the code that runs here. The algorithms
//! are the templates in `c`, which `tests/suite/export` holds to this crate's estimates.

mod constants;
mod equations;
mod factor;
mod files;
mod header;
mod plan;
mod replay;
mod spelling;
mod summaries;
mod template;
mod thresholds;

use crate::names::named;
use crate::{Error, Log, Model, Options};
use plan::Plan;
use spelling::Spelling;
use std::path::Path;

/// The type of every number in exported C.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
#[non_exhaustive]
pub enum Precision {
    /// `float`, for a processor whose hardware has only that.
    Single,
    /// `double`.
    #[default]
    Double,
}
named!(Precision, "the precision", Single = "single", Double = "double");

/// The choices of [`export`], beyond those of the estimator.
#[derive(Debug, Clone)]
#[must_use]
pub struct ExportOptions {
    name: String,
    precision: Precision,
    log: Option<Log>,
    rows: usize,
}

impl Default for ExportOptions {
    fn default() -> Self {
        Self { name: "est".into(), precision: Precision::default(), log: None, rows: 500 }
    }
}

impl ExportOptions {
    /// Names the files, and starts every name in them that other code sees. The default is `est`.
    pub fn name(self, name: impl Into<String>) -> Self {
        Self { name: name.into(), ..self }
    }

    /// The default is double.
    pub fn precision(self, precision: Precision) -> Self {
        Self { precision, ..self }
    }

    /// Adds a program that replays this log, and compares with this crate's own estimates.
    pub fn self_test(self, log: Log) -> Self {
        Self { log: Some(log), ..self }
    }

    /// The most rows that the self-test holds, from the start of its log. The default is 500.
    pub fn rows(self, rows: usize) -> Self {
        Self { rows, ..self }
    }
}

/// What [`export`] gives.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Exported {
    /// Each file's name and text: the header, the source, and the self-test if there is one.
    pub files: Vec<(String, String)>,
    /// What the user should know, such as that the model's scales are too wide for single precision.
    pub warnings: Vec<String>,
    /// The size of the estimator's state.
    pub state_bytes: usize,
    /// The rows in the self-test.
    pub rows: usize,
}

impl Exported {
    /// Writes the files into a folder, which is made if need be. If one of their names is taken by
    /// a file that is not an unedited export, or if the disk is full, none is written.
    pub fn write(&self, folder: impl AsRef<Path>) -> Result<(), Error> {
        files::write(&self.files, folder.as_ref())
    }
}

/// The estimator that these options would [build](Options::build), as C99 that needs only the maths
/// library. It may be `kf`, `saturating` or `cmhe`. What has no such form is refused, with the
/// nearest thing that has.
///
/// ```
/// use minvar::{ExportOptions, Method, Options, Precision};
///
/// let form = ExportOptions::default().name("reactor").precision(Precision::Single);
/// let exported = minvar::export(&minvar::examples::reactor(), &Options::new(Method::Saturating), &form)?;
/// let (name, header) = &exported.files[0];
/// assert!(name == "reactor.h" && header.contains("void reactor_init(reactor_t *e);"));
/// # Ok::<(), minvar::Error>(())
/// ```
pub fn export(model: &Model, options: &Options, form: &ExportOptions) -> Result<Exported, Error> {
    let spelling = Spelling::new(&form.name, form.precision)?;
    let plan = Plan::new(model, options, form.precision)?;
    if plan.has("single") {
        plan.listings.iter().flatten().try_for_each(equations::admit_in_single)?;
    }
    let log = form.log.as_ref().map(|log| (log, log.len().min(form.rows)));
    let (header, state_bytes) = header::write(&plan);
    let include = "#include \"est.h\"\n";
    let mut texts = vec![(".h", header), (".c", format!("{include}\n{}", source(&plan)))];
    if let Some((log, rows)) = log {
        texts.push(("_test.c", format!("{include}\n{}", replay::self_test(&plan, log, rows)?)));
    }
    let files = texts.into_iter().map(|(ending, text)| {
        Ok((format!("{}{ending}", form.name), files::stamped(&spelling.apply(&text)?)))
    });
    let sensitivity = || log.and_then(|(log, rows)| replay::sensitivity_warning(&plan, log, rows));
    let rounding = replay::scale_warning(&plan, form.log.as_ref()).or_else(sensitivity);
    Ok(Exported {
        files: files.collect::<Result<_, Error>>()?,
        warnings: plan.warnings().into_iter().chain(rounding).collect(),
        state_bytes,
        rows: log.map_or(0, |log| log.1),
    })
}

fn refusal(reason: impl std::fmt::Display) -> Error {
    Error::invalid("export", format!("cannot take {reason}"))
}

fn source(plan: &Plan<'_>) -> String {
    let pick = |text: &str| template::select(text, &|flag| plan.has(flag));
    let before = [include_str!("c/vectors.c"), include_str!("c/operations.c")];
    let after = [
        include_str!("c/kalman.c"),
        include_str!("c/projection.c"),
        include_str!("c/tangent.c"),
        include_str!("c/flow.c"),
        include_str!("c/motion.c"),
        include_str!("c/sensing.c"),
        include_str!("c/moments.c"),
        include_str!("c/slabs.c"),
        include_str!("c/clip.c"),
        include_str!("c/tangle.c"),
        include_str!("c/window.c"),
        include_str!("c/gate.c"),
        include_str!("c/calls.c"),
        include_str!("c/build_check.c"),
    ];
    let parts = [constants::write(plan), thresholds::write(plan.precision)]
        .into_iter()
        .chain(before.map(pick))
        .chain([equations::write(plan)])
        .chain(after.map(pick));
    format!(
        "{}\n{}",
        pick(include_str!("c/start.c")),
        template::prune(&Vec::from_iter(parts).join("\n\n"))
    )
}
