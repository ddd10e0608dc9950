//! The library's own thresholds and coefficients, as items of C. Each has its reason where it is
//! defined. One that stands for rounding has a second value, for single precision.

use super::Precision;
use super::spelling::{array, define, number};
use crate::estimators::cmhe::native;
use crate::estimators::saturating::{self, clip, step, tangle};
use crate::faults::{self, consensus, jump, jump_test, reading_rate};
use crate::linearize::iterated;
use crate::slabs::{self, propagation};
use crate::window::kalman;
use minvar_kernel::{Real, moments};
use minvar_model::internal::{Halfspace, REACH, shared};

#[rustfmt::skip]
const ROUNDINGS: [(&str, f64, f64, &str); 27] = [
    ("TINY", f64::TINY, f32::TINY as f64, "A smaller variance counts as zero."),
    ("CANCELLED", f64::CANCELLED, f32::CANCELLED as f64, "A sum this much smaller than its terms is rounding."),
    ("LEAST_NORMAL", f64::MIN_POSITIVE, 1e-37, "It keeps a divisor from zero."),
    ("LEAST_VARIANCE", 1.5e-154, 1e-30, "It keeps a variance that divides from zero."),
    ("EXPLAINED", crate::stage::EXPLAINED, 1e-12, "What other sensors leave of a noise below this share is rounding."),
    ("FACE_ROUNDING", Halfspace::ROUNDING, 5e-7, "A violation below this share of its terms is rounding."),
    ("STEP_ROUNDING", shared::POINT_ROUNDING, 5e-7, "So is one below this share of the step."),
    ("DEPENDENT", shared::DEPENDENT, 1e-5, "A unit normal this near the span of others depends on them."),
    ("FARTHEST", REACH, 1e5, "A move of more deviations follows a direction that only rounding opened."),
    ("SHORT_SECANT", shared::SHORT, 1e-3, "A secant's share of a state without variance."),
    ("PATH_ROUNDING", shared::PATH_ROUNDING, 1e-7, "No error need be below this share of a state."),
    ("STIFF_ROUNDING", shared::PATH_ROUNDING, 3e-5, "The same, for an extrapolation."),
    ("STIFF_FLOOR", shared::STIFF_FLOOR, 1e-4, "The least error that an extrapolation is asked for."),
    ("LEAST_STEP", shared::SHORTEST, 1e-6, "A step of this share of a row is taken whatever its error."),
    ("LOST_PIVOT", iterated::LOST_PIVOT, 1e-10, "A pivot below this share of its variance is rounding."),
    ("EXACT_SHARE", iterated::EXACT_SHARE, 4e-6, "This share of a value stands for a deviation of zero."),
    ("SLAB_MARGIN", slabs::MARGIN, 1e-5, "A violation counts from this share of its terms."),
    ("NO_VARIANCE", slabs::NO_VARIANCE, 1e-11, "The share of a variance that an exact reading leaves."),
    ("DROPPED", slabs::DROPPED, 1e-14, "A violation within a deviation whose square has underflowed."),
    ("MEAN_ROUNDING", clip::MEAN_ROUNDING, 3e-7, "A deviation below this share of a mean is lost in it."),
    ("FIXED", clip::FIXED, 1e-5, "Sensors that leave less of a shift have fixed the state."),
    ("TANGLE_ROUNDING", tangle::TANGLE_ROUNDING, 2e-7, "A change below this share of a value is rounding."),
    ("ORTHOGONAL", tangle::ORTHOGONAL, 1e-6, "Normals with a smaller product are orthogonal."),
    ("READING_ROUNDING", kalman::READING_ROUNDING, 2e-7, "An innovation below this share of its reading is rounding."),
    ("NEGLIGIBLE_NIS", kalman::NEGLIGIBLE_NIS, 1e-20, "A smaller sum of innovations is none."),
    ("FAINT_NIS", native::FAINT_NIS, 1e-3, "A smaller one is worked out again, row by row."),
    ("WIDEST_JUMP", jump::WIDEST, 1e20, "It keeps a jump's variance finite."),
];

#[rustfmt::skip]
const SETTINGS: [(&str, f64, &str); 33] = [
    ("MOSTLY_CANCELLED", shared::MOSTLY_CANCELLED, "A normal that keeps less of its square is split again."),
    ("INHERITED", shared::INHERITED, "The margin on rounding that a dependent face inherits."),
    ("NEAR_BOUND", shared::NEAR, "A state is near a bound within this share of its variance."),
    ("NEIGHBOUR", shared::NEIGHBOUR, "A point's neighbours are this share of its size away."),
    ("STEEPEST", shared::STEEPEST, "A slope may be this many times its secant."),
    ("STABLE", shared::STABLE, "An explicit step of this many time constants is stable."),
    ("STIFF", shared::STIFF, "From this many time constants in a row, the rates count as stiff."),
    ("FADED", shared::FADED, "What decays is followed down to this share of its deviation."),
    ("AT_CUSP", shared::AT_CUSP, "At a cusp an error may be this share of a deviation."),
    ("TANGENT_SETTLED", iterated::TANGENT_SETTLED, "A tangent that is right to this share of a sensor's noise will do."),
    ("TANGENT_UNSETTLED", iterated::TANGENT_UNSETTLED, "One that is wrong by more than this share has not settled."),
    ("NO_DENSITY", moments::DEPTH, "Where the density's exponent has fallen by this much, no mass is left."),
    ("FAR_TAIL", moments::FAR, "From here on, three terms of the tail's fraction will do."),
    ("PEAK_DENSITY", moments::FRAC_1_SQRT_TAU, "Of the standard normal."),
    ("NO_MASS", slabs::NO_MASS, "Beyond this many deviations lies less mass than rounding."),
    ("LEAST_CUT", propagation::LEAST_CUT, "A cut that takes less of a variance has no effect."),
    ("CUT_SETTLED", saturating::SETTLED, "Sweeps end when no moment moves by this share of its deviation."),
    ("NOTICEABLE_CUT", propagation::NOTICEABLE, "A cut that leaves less of a variance shows in the status."),
    ("STEP_REACH", step::REACH, "A step of half a deviation can have pushed all the mass outside."),
    ("STRAY", step::STRAY, "A carried mean this many deviations outside is given up."),
    ("WIDE_RATIO", step::WIDE_RATIO, "So is one with this many times the reported variance,"),
    ("WIDE_SHARE", step::WIDE_SHARE, "if a step's clip would add this share to that."),
    ("LEAST_SETTLING", step::LEAST_SETTLING, "A smaller loss of variance is not made."),
    ("UNCUT", step::UNCUT, "A report that is narrower by less than this share was not cut."),
    ("LIKELY_REST", clip::NOTICEABLE, "This probability of resting on a limit shows in the status."),
    ("IN_PLAY", tangle::NEAR, "A slab is in play within this many deviations."),
    ("DISTURBS", tangle::DISTURBS, "An overshoot disturbs a slab that it moves by this many deviations."),
    ("TANGLE_SETTLED", tangle::SETTLED, "Sweeps end when none moves the state by this share of its deviation."),
    ("VAGUE", consensus::VAGUE, "A prediction with this many times a sensor's variance is vague."),
    ("FREE_JUMP", jump::FREE, "A jump's variance over the square of its innovation."),
    ("HELD_SHARE", jump::HELD, "The share of its variance that is left to what a jump must not move."),
    ("FARTHER", jump_test::FARTHER, "A reference that contradicts is this many times farther from the jump."),
    ("FAR_FARTHER", jump_test::FAR_FARTHER, "The same, to undo a jump that has been followed."),
];

#[rustfmt::skip]
const COUNTS: [(&str, usize, &str); 14] = [
    ("NUDGE_COUNT", shared::NUDGES.len(), "Of the tries to step inside."),
    ("MOST_STEPS", shared::MOST_STEPS as usize, "Of the integration, in a row."),
    ("STIFF_EFFORT", shared::STIFF_EFFORT as usize, "How many of them a stiff one counts as."),
    ("STIFF_REVIEW", shared::STIFF_REVIEW as usize, "Stiff steps between two looks at whether they are needed."),
    ("DAMPED_PASSES", iterated::DAMPED_PASSES as usize, "The passes that a line search has to make headway."),
    ("HALVINGS", iterated::HALVINGS as usize, "Of the move to a better tangent."),
    ("NODE_COUNT", moments::RULE.len(), "Of the quadrature."),
    ("CUT_SWEEPS", propagation::MAX_SWEEPS, "The most sweeps of a cut."),
    ("TANGLE_SWEEPS", tangle::MAX_SWEEPS, "The most sweeps over tangled slabs."),
    ("PATIENCE", faults::PATIENCE as usize, "Outliers in a row that are set aside."),
    ("ENOUGH", jump_test::ENOUGH as usize, "The readings that settle a matter."),
    ("SHORTEST_WAIT", reading_rate::SHORTEST_WAIT as usize, "The fewest rows of silence after which a sensor is gone."),
    ("LONGEST_WAIT", reading_rate::LONGEST_WAIT as usize, "The most."),
    ("RATE_MEMORY", reading_rate::MEMORY as usize, "A reading takes one part in this many off the longest interval."),
];

/// These leave less than single precision's rounding in the series of an exact step.
const SINGLE_TERMS: usize = 8;
/// What a point's nudges are multiplied by, so that the least is no longer lost in single precision.
const SINGLE_NUDGE: f64 = 1e4;

pub(super) fn write(precision: Precision) -> String {
    let is_single = precision == Precision::Single;
    let (terms, doublings, nudge) = match is_single {
        true => (SINGLE_TERMS, f32::MAX_EXP, SINGLE_NUDGE),
        false => (shared::TERMS, f64::MAX_EXP, 1.0),
    };
    let roundings = ROUNDINGS.map(|(name, double, single, comment)| {
        (name, if is_single { single } else { double }, comment)
    });
    let reals = roundings
        .into_iter()
        .chain(SETTINGS)
        .map(|(name, value, comment)| define(name, number(value), comment));
    let counts = COUNTS.map(|(name, value, comment)| define(name, value, comment));
    let stages = shared::STAGES
        .iter()
        .flat_map(|stage| (0..6).map(|k| stage.1.get(k).copied().unwrap_or(0.0)));
    let rest = [
        define("SERIES_TERMS", terms, "Of an exact step."),
        define("MOST_DOUBLINGS", doublings, "Of that step."),
        array(
            "Shares of the way toward a point's neighbours.",
            "NUDGES",
            &shared::NUDGES.map(|share| share * nudge),
            4,
        ),
        array(
            "Dormand and Prince's method: when each stage is.",
            "STAGE_TIMES",
            &shared::STAGES.map(|stage| stage.0),
            6,
        ),
        array("Each stage's weights on those before.", "STAGE_WEIGHTS", &Vec::from_iter(stages), 6),
        array("The weights of its error.", "ERROR_WEIGHTS", &shared::ERROR, 7),
        array(
            "Lagrange's weights at zero: with the first spacing, and without.",
            "EXTRAPOLATION",
            shared::WEIGHTS.map(<[f64; 2]>::from).as_flattened(),
            2,
        ),
        array(
            "The numerator and the denominator of the normal tail's continued fraction.",
            "TAIL_FRACTION",
            moments::REMAINDER.as_flattened(),
            11,
        ),
        array(
            "Gauss-Legendre nodes on [0, 1], with their weights.",
            "QUADRATURE",
            moments::RULE.map(<[f64; 2]>::from).as_flattened(),
            2,
        ),
    ];
    format!(
        "/* ---- Thresholds and coefficients ---- */\n\n{}",
        String::from_iter(reals.chain(counts).chain(rest))
    )
}
