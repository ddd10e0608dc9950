//! Mirrors minvar-model/src/evaluator.
/* ---- Tangents of the equations ---- */

/* Where one half of the model is evaluated, but for the states. */
typedef struct {
    const real *u;
    const real *variances; /* They give the states' scales. */
    const real *needed;    /* A value may be anything if its entry here is NaN. Null needs all. */
    real t;
//? integrated
    real steep;            /* A rate's slope by its own state is steep from here on. */
    real stable;           /* The most that a cusp may leave of such a slope. */
    int met_cusp;
//? end
    int is_observation;
} context;

static inline context context_of(int is_observation, const real *u, real t, const real *variances) {
    context at;
    at.u = u;
    at.variances = variances;
    at.needed = 0;
    at.t = t;
//? integrated
    at.steep = at.stable = INFINITY;
    at.met_cusp = 0;
//? end
    at.is_observation = is_observation;
    return at;
}

static inline int is_observed(const context *at) {
//? transition & observation
    return at->is_observation;
//? else
    (void)at;
//? observation
    return 1;
//? else
    return 0;
//? end
//? end
}

static inline int rows_of(const context *at) {
    return is_observed(at) ? Q : D;
}

static inline int is_curved(const context *at) {
    return is_observed(at) ? CURVED_OBSERVATION : CURVED_TRANSITION;
}

/* The same for a half that is known to be curved. */
static inline int curved_rows(const context *at) {
    return CURVED_TRANSITION && CURVED_OBSERVATION ? rows_of(at) : CURVED_ROWS;
}

static inline int is_needed(const context *at, int row) {
    return !at->needed || !isnan(at->needed[row]);
}

static inline void evaluate(const context *at, const real *x, real *values, real *slopes) {
//? transition
    if (!is_observed(at)) transition(x, at->u, at->t, values, slopes);
//? end
//? observation
    if (is_observed(at)) observation(x, at->u, at->t, values, slopes);
//? end
}

/* The same for a half that is known to be curved. */
static inline void evaluate_curved(const context *at, const real *x, real *values, real *slopes) {
//? curved_transition & curved_observation
    evaluate(at, x, values, slopes);
//? else
//? curved_transition
    transition(x, at->u, at->t, values, slopes);
//? else
    observation(x, at->u, at->t, values, slopes);
//? end
//? end
}

/* Moves a point to where the equations may be evaluated. */
static void enter(real *x) {
//? inside
    project(x);
//? else
    (void)x;
//? end
}

/* Whether this value of a state is near a bound, or beyond it. Writes the nearer bound. */
static inline int is_near_bound(const context *at, int state, real x, real *bound) {
    const real below = x - LOWER[state], above = UPPER[state] - x, room = smaller(below, above);
    *bound = below < above ? LOWER[state] : UPPER[state];
    return room < 0.0 || room * room < NEAR_BOUND * at->variances[state];
}

static inline int is_steep(const context *at, const real *slopes, int state) {
    return !is_observed(at) && fabs(slopes[state * (D + 1)]) > at->steep;
}

/* A face is met only to rounding, which a root would not survive. This moves the point toward the
 * middle of its neighbours, by no more than makes its values finite. */
static APART int step_inside(const context *at, real *point, real *values, real *slopes) {
    real end[D], inward[D], size = 0.0;
    clear(inward, D);
    for (int i = 0; i < D; i++) size = larger(fabs(point[i]), size);
    for (int k = 0; k < 2 * D; k++) {
        copy(end, point, D);
        end[k / 2] += (k % 2 ? -NEIGHBOUR : NEIGHBOUR) * (size + sqrt(at->variances[k / 2]));
        enter(end);
        for (int i = 0; i < D; i++) inward[i] += (end[i] - point[i]) / (real)(2 * D);
    }
    for (int k = 0; k < NUDGE_COUNT; k++) {
        int is_sound = 1;
        for (int i = 0; i < D; i++) end[i] = point[i] + NUDGES[k] * inward[i];
        evaluate(at, end, values, slopes);
        for (int row = 0; row < rows_of(at); row++) {
            if (!isfinite(values[row]) && is_needed(at, row)) is_sound = 0;
        }
        if (is_sound) {
            copy(point, end, D);
            return 1;
        }
    }
    evaluate(at, point, values, slopes);
    return 0;
}

/* A row that may have a cusp close by along this state, or -1. */
static APART int suspect_row(const context *at, const real *point, int state) {
    real end[D], values[CURVED_ROWS], slopes[CURVED_ROWS * D], bound;
    if (!is_near_bound(at, state, point[state], &bound) || bound == point[state]) return -1;
    copy(end, point, D);
    end[state] = bound;
    enter(end);
    evaluate_curved(at, end, values, slopes);
    for (int row = 0; row < curved_rows(at); row++) {
        if (isfinite(values[row]) && !isfinite(slopes[row * D + state])) return row;
    }
    return -1;
}

/* Writes the end of a secant along a state, and gives its run. */
static real reach(const real *point, int state, real length, real *end) {
    copy(end, point, D);
    end[state] += length;
    enter(end);
    return end[state] - point[state];
}

/* Moves the slopes by one state toward their secants over one deviation, as far as this row's
 * needs. All move alike, which keeps any sum that the equations conserve. Says whether they moved. */
static RARE int take_secants(context *at, const real *point, int row, int state,
                             const real *values, real *slopes) {
    real end[D], there[CURVED_ROWS], unused[CURVED_ROWS * D], secants[CURVED_ROWS];
    real length = sqrt(at->variances[state]);
    if (!(point[state] + length > point[state])) {
        length = SHORT_SECANT * larger(fabs(point[state]), 1.0);
    }
    const real ahead = reach(point, state, length, end);
    const real longest = larger(ahead, -reach(point, state, -length, end));
    real steepest = longest == 0.0 ? 0.0 : -1.0;
    clear(secants, CURVED_ROWS);
    for (int side = 0; side < 2; side++) {
        const real run = reach(point, state, side ? -length : length, end);
        if (run == 0.0 || !(fabs(run) >= 0.5 * longest)) continue;
        evaluate_curved(at, end, there, unused);
        for (int k = 0; k < curved_rows(at); k++) there[k] = (there[k] - values[k]) / run;
        if (isfinite(there[row]) && fabs(there[row]) > steepest) {
            steepest = fabs(there[row]);
            for (int k = 0; k < curved_rows(at); k++) secants[k] = there[k];
        }
    }
    const real own = slopes[row * D + state];
    const real kept = isfinite(own) ? (STEEPEST - 1.0) * steepest / (fabs(own) - steepest) : 0.0;
    if (steepest < 0.0 || !(kept >= 0.0 && kept < 1.0)) return 0;
    for (int k = 0; k < curved_rows(at); k++) {
        real *slope = &slopes[k * D + state];
        if (!isfinite(secants[k])) continue;
        if (!isfinite(*slope)) *slope = secants[k];
        else if (kept > 0.0) *slope = secants[k] + kept * (*slope - secants[k]);
    }
//? integrated
    at->met_cusp = 1;
//? end
//? integrated & curved_transition
    if (!is_observed(at) && fabs(slopes[state * (D + 1)]) > at->stable) {
        const real scale = at->stable / fabs(slopes[state * (D + 1)]);
        for (int k = 0; k < D; k++) slopes[k * D + state] *= scale;
    }
//? end
    return 1;
}

/* Outside the limits, the tangent is that at the nearest point inside. A slope that is not finite
 * gives way to a secant, and so does one close to such a cusp: it would wipe out the variance. */
static RARE int tangent_with_care(context *at, const real *x, real *values, real *slopes) {
    real point[D];
    if (!are_finite(x, D)) return EST_NOT_FINITE;
    copy(point, x, D);
    if (is_curved(at)) enter(point);
    evaluate(at, point, values, slopes);
//? inside & curved
    int cusp = -1;
//? polytope
    for (int row = rows_of(at) - 1; row >= 0; row--) {
        if (isnan(values[row])) cusp = row;
    }
    if (cusp >= 0 && !step_inside(at, point, values, slopes)) cusp = -1;
//? end
//? end
    for (int row = 0; row < rows_of(at); row++) {
        if (!is_needed(at, row) && !(isfinite(values[row]) && are_finite(slopes + row * D, D))) {
            clear(slopes + row * D, D);
            values[row] = 0.0;
        }
        if (!isfinite(values[row])) return EST_NOT_FINITE;
    }
//? curved
    for (int state = 0; state < D && is_curved(at); state++) {
        int row = -1;
        for (int k = rows_of(at) - 1; k >= 0; k--) {
            if (!isfinite(slopes[k * D + state])) row = k;
        }
//? inside
//? integrated
        if (row < 0 && is_steep(at, slopes, state)) row = state;
//? end
        if (row < 0) row = suspect_row(at, point, state);
        if (row >= 0 && take_secants(at, point, row, state, values, slopes)) cusp = row;
    }
    /* A cusp that lies aslant is steep along other states too. */
    for (int state = 0; state < D && cusp >= 0 && is_curved(at); state++) {
        if (slopes[cusp * D + state] != 0.0) take_secants(at, point, cusp, state, values, slopes);
//? else
        if (row >= 0) take_secants(at, point, row, state, values, slopes);
//? end
    }
//? end
    for (int i = 0; i < D; i++) point[i] = x[i] - point[i];
    for (int row = 0; row < rows_of(at); row++) {
        if (!are_finite(slopes + row * D, D)) return EST_NOT_FINITE;
        values[row] += dot(slopes + row * D, point, D);
    }
    return EST_OK;
}

/* Writes the values at x, and their slopes by rows. */
//? integrated & observation
/* Within the integrator, a compiler would hold the outputs' rows against the rates' arrays. */
static APART int tangent(context *at, const real *x, real *values, real *slopes) {
//? else
static HOT int tangent(context *at, const real *x, real *values, real *slopes) {
//? end
    int is_plain = 1;
//? state_angles
    real wrapped[D];
    copy(wrapped, x, D);
    wrap(wrapped);
    x = wrapped;
//? end
//? inside & curved
//? polytope
    is_plain = !is_curved(at);
//? else
    UNROLLED for (int i = 0; i < D; i++) {
        real bound;
        if (is_curved(at) && is_near_bound(at, i, x[i], &bound)) is_plain = 0;
    }
//? end
//? end
    if (is_plain) {
        evaluate(at, x, values, slopes);
        is_plain = are_finite(values, rows_of(at)) && are_finite(slopes, rows_of(at) * D);
//? inside & integrated
        UNROLLED for (int i = 0; i < D; i++) {
            if (is_curved(at) && is_steep(at, slopes, i)) is_plain = 0;
        }
//? end
    }
    return is_plain ? EST_OK : tangent_with_care(at, x, values, slopes);
}
