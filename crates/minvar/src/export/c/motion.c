/* ---- The motion from one row to the next: x = transition x + drive + noise ---- */

/* A motion that has been worked out, but not yet kept. */
typedef struct {
    est_motion *motion;
//? cached
    est_solved solved;
//? end
} course;

/* No time passes. */
static void stand_still(est_motion *motion) {
    clear(motion->drive, D);
//? varying
    copy(motion->transition, IDENTITY, D * D);
    clear(motion->noise, EST_FACTOR);
//? else
    motion->moves = 0;
//? end
}

/* Writes the transition and the noise of linear rates, and the matrix that integrates a held rate. */
static APART int solve_motion(const real *j, real length, est_motion *motion, real *hold) {
    real noise[D * D];
    const int status = solve_linear(j, length, motion->transition, hold, noise);
    if (status < 0) return status;
    add(motion->transition, 1.0, IDENTITY, D * D);
    factorize(motion->noise, noise);
    return EST_OK;
}

/* Works out the motion that starts from a belief at the time t, and lasts this long. */
static APART int lead(const est_t *e, const est_belief *from, const real *u, real t, real length,
                      course *next) {
    est_motion *motion = next->motion;
    int status = EST_OK;
//? cached
    /* A step as long as the last has the same matrices. */
    if (length == e->solved.length) {
        *motion = e->motion;
        next->solved = e->solved;
    } else {
        next->solved.length = length;
        status = solve_motion(RATES, length, motion, next->solved.hold);
        if (status < 0) return status;
    }
    const real *hold = next->solved.hold;
//? else
    (void)e;
//? end
//? transition
    real variances[D], end[D];
    variances_of(from->factor, variances);
    for (int i = 0; i < D; i++) variances[i] += NOISE_RATE[i * (D + 1)] * length;
    context at = context_of(0, u, t, variances);
//? integrated
    status = integrate(&at, from->mean, length, motion, end);
    if (status < 0) return status;
//? else
//? continuous
    real slopes[D * D];
    status = tangent(&at, from->mean, end, slopes);
    if (status < 0) return status;
//? !cached
    real hold[D * D];
    status = solve_motion(slopes, length, motion, hold);
    if (status < 0) return status;
//? end
    move(end, hold, from->mean);
//? else
    status = tangent(&at, from->mean, end, motion->transition);
    if (status < 0) return status;
    copy(motion->noise, STEP_NOISE, EST_FACTOR);
//? end
//? end
    for (int i = 0; i < D; i++) motion->drive[i] = end[i] - dot(motion->transition + i * D, from->mean, D);
//? else
    (void)from, (void)u, (void)t, (void)length;
//? inputs
    for (int i = 0; i < D; i++) motion->drive[i] = STATE_OFFSET[i] + dot(INPUT + i * M, u, M);
//? else
    copy(motion->drive, STATE_OFFSET, D);
//? end
//? uneven
    const real nothing[D] = {0.0};
    move(motion->drive, hold, nothing);
//? else
    motion->moves = 1;
//? end
//? end
//? folds
    /* An angle that counted its whole turns would lose its digits. */
    for (int i = 0; i < D; i++) {
        const real *range = FOLDED_RANGES + 2 * i;
        const real angle = dot(transition_of(motion) + i * D, from->mean, D) + motion->drive[i];
        motion->drive[i] -= whole_turns(angle - 0.5 * (range[0] + range[1]), range);
    }
//? end
    return are_finite(motion->drive, D) ? status : EST_NOT_FINITE;
}

/* Refuses an input that no later step could get past. */
static APART int try_input(const est_belief *from, const real *u, real t) {
//? transition
    real variances[D], values[D], slopes[D * D];
    variances_of(from->factor, variances);
    context at = context_of(0, u, t, variances);
    return tangent(&at, from->mean, values, slopes);
//? else
    (void)from, (void)u, (void)t;
//? inputs
    for (int i = 0; i < D; i++) {
        if (!isfinite(dot(INPUT + i * M, u, M))) return EST_NOT_FINITE;
    }
//? end
    return EST_OK;
//? end
}
