//! Mirrors minvar/src/linearize/iterated.rs, `install_sensors` in minvar/src/linearize/mod.rs, and
//! minvar/src/stage/decorrelation.rs.
/* ---- From a row's readings to linear measurements ---- */

/* A row, as y = slopes x + noise. */
typedef struct {
    real y[Q];
//? observation
    real slopes[Q * D];
    real point[D]; /* Where the observation is linearised. */
//? end
//? iterated
    real best[D];    /* The point of the tangent that was most nearly right at its estimate. */
    real least_error; /* How wrong that was. */
    int phase;
//? end
} linear_sensors;

static inline const real *slopes_of(const linear_sensors *row, int output) {
//? observation
    return row->slopes + output * D;
//? else
    (void)row;
    return OBSERVATION + output * D;
//? end
}

/* A reading less its prediction, the short way round. */
static inline real residual(int output, real y, real expected) {
//? output_angles
    return y - expected - whole_turns(y - expected, OUTPUT_RANGES + 2 * output);
//? else
    (void)output;
    return y - expected;
//? end
}

/* Makes a row the tangent at a point, where the outputs have these values. */
static void install_sensors(linear_sensors *row, const real *y, const real *point, const real *values,
                      const real *slopes) {
    copy(row->point, point, D);
    copy(row->slopes, slopes, Q * D);
    for (int i = 0; i < Q; i++) {
        if (!isnan(row->y[i])) row->y[i] = residual(i, y[i], values[i]) + dot(slopes + i * D, point, D);
    }
}

/* Linearises the sensors at the prediction. */
//? observation
static APART int linearize_sensors(const est_belief *last, const est_motion *motion, const real *y,
                       const real *u, real t, linear_sensors *row) {
//? else
static inline int linearize_sensors(const est_belief *last, const est_motion *motion, const real *y,
                        const real *u, real t, linear_sensors *row) {
//? end
    (void)last, (void)motion, (void)u, (void)t;
    for (int i = 0; i < Q; i++) {
        row->y[i] = y ? y[i] : NAN;
        if (isinf(row->y[i])) return EST_BAD_INPUT;
    }
//? observation | output_angles
    real point[D];
    copy(point, last->mean, D);
    move(point, transition_of(motion), motion->drive);
//? end
//? observation
    real variances[D], values[Q], slopes[Q * D];
    variances_of(last->factor, variances);
    context at = context_of(1, u, t, variances);
    at.needed = row->y;
//? inside & curved_observation
    clamp(point);
//? end
    const int status = tangent(&at, point, values, slopes);
    if (status < 0) return status;
    install_sensors(row, y, point, values, slopes);
//? else
    for (int i = 0; i < Q; i++) {
        row->y[i] -= OUTPUT_OFFSET[i];
//? senses_inputs
        const real passed = dot_inputs(FEEDTHROUGH + i * M, u);
        if (isnan(passed) && !isnan(row->y[i])) return EST_BAD_INPUT;
        row->y[i] -= passed;
//? end
//? output_angles
        const real expected = dot(OBSERVATION + i * D, point, D);
        row->y[i] -= whole_turns(row->y[i] - expected, OUTPUT_RANGES + 2 * i);
//? end
    }
//? end
    return EST_OK;
}

static inline est_reading reading_of(const linear_sensors *row, int output) {
    est_reading reading;
    copy(reading.c, slopes_of(row, output), D);
    reading.y = row->y[output];
    reading.noise = SENSOR_NOISE[output];
    return reading;
}

/* Gives a stage the readings that are present, with independent noises. */
static inline void complete(est_stage *stage, const linear_sensors *row) {
    int count = 0;
//? correlated
    real roots[Q * Q];
//? end
    for (int i = 0; i < Q && count < Q; i++) {
        if (isnan(row->y[i])) continue;
        est_reading *reading = &stage->readings[count];
        *reading = reading_of(row, i);
//? correlated
        /* Gram-Schmidt on the rows of R's root, with the readings carried along. */
        real *root = roots + count * Q;
        copy(root, SENSOR_NOISE_ROOT + i * Q, Q);
        for (int k = 0; k < Q && k < count; k++) {
            const est_reading *other = &stage->readings[k];
            const real share = other->noise > 0.0 ? dot(root, roots + k * Q, Q) / other->noise : 0.0;
            add(root, -share, roots + k * Q, Q);
            add(reading->c, -share, other->c, D);
            reading->y -= share * other->y;
        }
        reading->noise = dot(root, root, Q);
        if (reading->noise <= EXPLAINED * SENSOR_NOISE[i]) reading->noise = 0.0;
//? end
        count++;
    }
    stage->count = count;
}

/* The square of x's distance from a belief, in its deviations. */
static APART real mahalanobis_square(const est_belief *belief, const real *x) {
    real error[D], variances[D], sum = 0.0;
    variances_of(belief->factor, variances);
    for (int j = 0; j < D; j++) error[j] = x[j] - belief->mean[j];
    for (int j = D - 1; j >= 0; j--) {
        const real least = LOST_PIVOT * variances[j] + squared(EXACT_SHARE * belief->mean[j]);
        for (int i = 0; i < j; i++) error[i] -= error[j] * belief->factor[COLUMN(j) + i];
        sum += squared(error[j]) / (belief->factor[PIVOT(j)] + least + LEAST_VARIANCE);
    }
    return sum;
}

enum { LINE_SEARCH = 0, WHOLE_STEPS = 1, RETURNED = 2, AGAIN = 0, SETTLED = 1, UNSETTLED = 2 };

static inline int ending_with(real linearization_error) {
    return linearization_error <= TANGENT_UNSETTLED * TANGENT_UNSETTLED ? SETTLED : UNSETTLED;
}

/* After a pass, linearises the sensors nearer to its estimate, but only as far as lowers the cost of
 * a Kalman update: going all the way could hop across a kink for ever. Where a very precise sensor
 * stalls that search, it takes whole steps. If it does not settle, it goes back to the best tangent. */
static APART int relinearize(const est_belief *last, const est_motion *motion, const real *estimate,
                         const real *y, const real *u, real t, long pass, linear_sensors *row) {
    real variances[D], trial[D], values[Q], slopes[Q * D], share = 1.0, linearization_error = INFINITY;
    est_belief predicted = *last;
    real cost = -1.0; /* At the old point, once it is needed. */
    int is_found = 0, is_defined = 0;
    if (row->phase == RETURNED) return ending_with(row->least_error);
    variances_of(last->factor, variances);
    context at = context_of(1, u, t, variances);
    at.needed = row->y;
    const int halvings = row->phase == LINE_SEARCH && pass < MOST_PASSES ? HALVINGS : 0;
    for (int halving = 0; halving <= halvings && !is_found; halving++, share *= 0.5) {
        real misfit = 0.0, old_misfit = 0.0, gap = 0.0;
        for (int j = 0; j < D; j++) trial[j] = estimate[j] + (1.0 - share) * (row->point[j] - estimate[j]);
        if (tangent(&at, trial, values, slopes) < 0) continue;
        for (int i = 0; i < Q; i++) {
            real terms = 0.0;
            if (isnan(row->y[i])) continue;
            for (int j = 0; j < D; j++) terms += fabs(row->slopes[i * D + j] * estimate[j]);
            const real least = squared(EXACT_SHARE * larger(terms, fabs(y[i])));
            const real noise = larger(larger(SENSOR_NOISE[i], least), LEAST_VARIANCE);
            const real error = residual(i, y[i], values[i]);
            misfit += squared(error) / noise;
            old_misfit += squared(row->y[i] - dot(row->slopes + i * D, row->point, D)) / noise;
            gap += squared(error - (row->y[i] - dot(row->slopes + i * D, estimate, D))) / noise;
        }
        if (halving == 0) linearization_error = gap, is_defined = 1;
        if (linearization_error <= TANGENT_SETTLED * TANGENT_SETTLED) return SETTLED;
        if (cost < 0.0) {
            predict(&predicted, motion);
            cost = mahalanobis_square(&predicted, row->point) + old_misfit;
        }
        is_found = row->phase == WHOLE_STEPS || mahalanobis_square(&predicted, trial) + misfit < cost;
    }
    if (pass == MOST_PASSES && linearization_error <= larger(row->least_error, TANGENT_UNSETTLED * TANGENT_UNSETTLED))
        return ending_with(linearization_error);
    const int was_better = row->least_error < linearization_error, is_last = pass + 1 >= MOST_PASSES;
    if (!was_better) {
        row->least_error = linearization_error;
        copy(row->best, row->point, D);
    }
    const int is_stalled = (!is_found || pass >= DAMPED_PASSES) && ending_with(row->least_error) == UNSETTLED;
    const int is_released = row->phase == LINE_SEARCH && is_stalled && is_defined && !is_last;
    if (is_released || (was_better && (is_last || !is_found))) {
        row->phase = is_released ? WHOLE_STEPS : RETURNED;
        copy(trial, is_released ? estimate : row->best, D);
        is_found = tangent(&at, trial, values, slopes) >= 0;
    }
    if (!is_found) return ending_with(linearization_error);
    install_sensors(row, y, trial, values, slopes);
    return AGAIN;
}
