//! The model's numbers, as items of C. Those that the estimator does not use are pruned later.

use super::factor::packed;
use super::plan::Plan;
use super::spelling::{array, define, number};
use crate::linearize::iterated::PASSES;
use crate::slabs::Slab;
use crate::{Dynamics, Integration, arithmetic, faults, interval};
use minvar_kernel::Dynamic;
use minvar_model::internal::{Angles, shared};
use nalgebra::DMatrix;

/// Below this, an integration's estimate of its error in single precision is rounding.
const LEAST_SINGLE_TOLERANCE: f64 = 1e-6;
/// Rounding takes at most 6e-5 of a larger change.
const SLOW: f64 = 1e-3;

fn matrix(comment: &str, name: &str, matrix: &DMatrix<f64>) -> String {
    array(comment, name, matrix.transpose().as_slice(), matrix.ncols())
}

fn vector(comment: &str, name: &str, values: &[f64]) -> String {
    array(comment, name, values, values.len())
}

fn ranges(
    comment: &str,
    name: &str,
    angles: &Angles,
    chosen: impl Iterator<Item = bool>,
) -> String {
    let range = |(i, chosen)| {
        angles.of(i).filter(|_| chosen).map_or([0.0; 2], |turn| [turn.low, turn.high])
    };
    array(comment, name, &Vec::from_iter(chosen.enumerate().flat_map(range)), 2)
}

fn slabs(comment: &str, name: &str, slabs: &[Slab], d: usize) -> String {
    let rows =
        slabs.iter().flat_map(|slab| slab.normal.iter().copied().chain([slab.lower, slab.upper]));
    array(comment, name, &Vec::from_iter(rows), d + 2)
}

fn dynamics(plan: &Plan<'_>) -> Vec<String> {
    let (model, system, d) = (plan.model, &plan.system, plan.system.states());
    let step = if let Dynamics::Sampled(dt) = model.dynamics() { dt } else { 1.0 };
    let factor = |comment, name, root| {
        let whole = arithmetic::factor_of_root(Dynamic::new(d), root);
        vector(comment, name, &packed(d, whole.numbers(), plan.precision))
    };
    let is_forced = plan.tapes()[0].is_some_and(|tape| tape.reads_time());
    vec![
        vector("The prior's mean.", "PRIOR_MEAN", model.prior().mean().as_slice()),
        factor("Its covariance, factored.", "PRIOR_FACTOR", model.prior().covariance_root()),
        define("STEP", number(step), "The time from row to row."),
        match model.equations.integration {
            Integration::Tolerance(tolerance) => {
                let least = if plan.has("single") { LEAST_SINGLE_TOLERANCE } else { 0.0 };
                define(
                    "TOLERANCE",
                    number(tolerance.max(least)),
                    "The integration's relative error.",
                )
            }
            Integration::Steps(steps) => {
                define("INTEGRATION_STEPS", steps, "Runge-Kutta steps in a row.")
            }
            _ => String::new(),
        },
        define(
            "FEWEST_STEPS",
            number(if is_forced { shared::FORCED } else { 1.0 }),
            "Of the integration, in a row.",
        ),
        matrix("The transition when no time passes.", "IDENTITY", &DMatrix::identity(d, d)),
        vector("The noise then.", "NO_NOISE", &vec![0.0; d * (d + 1) / 2]),
        matrix("A, for one step.", "TRANSITION", system.transition()),
        matrix("A - I.", "CHANGE", &(system.transition() - DMatrix::identity(d, d))),
        define("SLOW", number(SLOW), "A change below this share of its state is summed with care."),
        factor("Q, for one step, factored.", "STEP_NOISE", system.process_noise_root()),
        array(
            "The rates' slopes by the states.",
            "RATES",
            &plan.constant_rates().unwrap_or_default(),
            d,
        ),
        matrix("Q, for one unit of time.", "NOISE_RATE", model.system().process_noise()),
        matrix("B.", "INPUT", system.input()),
        vector("The state offset.", "STATE_OFFSET", system.state_offset().as_slice()),
    ]
}

fn sensors(plan: &Plan<'_>) -> Vec<String> {
    let (system, equations, [transition, observation]) =
        (&plan.system, &plan.model.equations, plan.model.curved_halves());
    let (d, q) = (system.states(), system.outputs());
    let limit = plan.tuning.gate.map_or(f64::INFINITY, interval::quantile);
    let curved_rows = (d * usize::from(transition)).max(q * usize::from(observation));
    vec![
        matrix("C.", "OBSERVATION", system.observation()),
        matrix("D.", "FEEDTHROUGH", system.feedthrough()),
        vector("The output offset.", "OUTPUT_OFFSET", system.output_offset().as_slice()),
        vector(
            "The diagonal of R.",
            "SENSOR_NOISE",
            system.measurement_noise().diagonal().as_slice(),
        ),
        matrix(
            "A root of R.",
            "SENSOR_NOISE_ROOT",
            &system.measurement_noise_root().clone().resize_horizontally(q, 0.0),
        ),
        ranges(
            "Each state's range, if it is an angle.",
            "STATE_RANGES",
            &equations.state_angles,
            (0..d).map(|_| true),
        ),
        ranges(
            "The same, where whole turns make no difference.",
            "FOLDED_RANGES",
            &equations.state_angles,
            (0..d).map(|i| plan.can_fold(i)),
        ),
        ranges(
            "Each output's range, if it is an angle.",
            "OUTPUT_RANGES",
            &equations.output_angles,
            (0..q).map(|_| true),
        ),
        define(
            "SENSES_INPUTS",
            u8::from(plan.has("senses_inputs")),
            "Whether the outputs depend on the inputs.",
        ),
        define("CURVED_TRANSITION", u8::from(transition), "Whether its slopes can change."),
        define("CURVED_OBSERVATION", u8::from(observation), "Whether its slopes can change."),
        define("CURVED_ROWS", curved_rows, "The most values of a half whose slopes can change."),
        define(
            "MOST_PASSES",
            plan.tuning.iterations.unwrap_or(PASSES).min(i32::MAX as u32 - 1),
            "Of one update.",
        ),
        define(
            "NIS_THRESHOLD",
            number(limit),
            "The largest square of an innovation, in deviations, that passes.",
        ),
        define(
            "CONTRADICTION",
            number(limit.max(faults::CONTRADICTION)),
            "From here on, a reading contradicts a belief.",
        ),
    ]
}

fn limits(plan: &Plan<'_>) -> Vec<String> {
    let (set, d, count) = (plan.model.constraints(), plan.system.states(), plan.slabs.list.len());
    let mut faces = Vec::new();
    for face in set.halfspaces().iter().filter(|face| !face.terms.is_empty()) {
        let mut row = vec![0.0; d];
        face.terms.iter().for_each(|&(i, share)| row[i] = share);
        faces.extend(row.into_iter().chain([face.bound]));
    }
    let face_count = faces.len() / (d + 1);
    vec![
        vector("The lower bounds.", "LOWER", set.lower().as_slice()),
        vector("The upper bounds.", "UPPER", set.upper().as_slice()),
        array(
            "The limits as faces, normal . x <= bound: each normal, and then its bound.",
            "FACES",
            &faces,
            d + 1,
        ),
        slabs(
            "The limits as slabs: each normal, and then its two edges.",
            "SLABS",
            &plan.slabs.list,
            d,
        ),
        slabs(
            "The equalities, made orthogonal: each normal, and then its value twice.",
            "PLANES",
            &plan.slabs.equalities,
            d,
        ),
        define("FACE_COUNT", face_count, "Of the limits."),
        define(
            "MOST_CHANGES",
            shared::LEAST_CHANGES + shared::CHANGES_PER_ROW * face_count,
            "Of the binding faces, in one search.",
        ),
        define("SLAB_COUNT", count, "Of the limits."),
        define("PLANE_COUNT", plan.slabs.equalities.len(), "Of the equalities."),
        define(
            "SLANTED",
            u8::from(plan.slabs.slanted),
            "Whether some normals may not be orthogonal.",
        ),
        define("ROOT_WIDTH", d + count.min(d), "A column for each state, and room for more."),
    ]
}

pub(super) fn write(plan: &Plan<'_>) -> String {
    let summaries = plan.summaries.iter().map(|tables| tables.write(plan.precision));
    let items =
        [dynamics(plan), sensors(plan), limits(plan)].into_iter().flatten().chain(summaries);
    format!("/* ---- The model ---- */\n\n{}", String::from_iter(items))
}
