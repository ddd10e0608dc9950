//! Mirrors minvar/src/driver/motion.rs, and `advance` in minvar/src/linearize/mod.rs.
/* ---- The motion from one row to the next: x = transition x + drive + noise ---- */

/* A motion that has been worked out, but not yet kept. */
typedef struct {
    est_motion *motion;
//? compensated
    real owed[D]; /* The mean's change, until compensate leaves only what rounding held back. */
//? end
} pending_motion;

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
static APART int solve_motion(const real *j, real length, real *transition, real *factor, real *hold) {
    real noise[D * D];
    const int status = solve_linear(j, length, transition, hold, noise);
    if (status < 0) return status;
    add(transition, 1.0, IDENTITY, D * D);
    factorize(factor, noise);
    return EST_OK;
}

/* Steps of one length have the same matrices, so the last are kept. */
static void solve_for(est_solved *s, real length) {
    if (length == s->length) return;
    clear(s->transition, D * D);
    clear(s->noise, EST_FACTOR);
    clear(s->hold, D * D);
    s->length = length;
    /* A failure shows in the drive of each step that needs them. */
    if (length > 0.0 && solve_motion(RATES, length, s->transition, s->noise, s->hold) < 0) s->hold[0] = NAN;
}

/* At short steps, a change can be less than the last digit of its state, and would be lost at every
 * row. So what rounding holds back is added to the next change. */
static void compensate(const real *mean, const real *owed, pending_motion *next) {
    for (int i = 0; i < D; i++) {
        const real change = next->owed[i] + owed[i];
        next->owed[i] = 0.0;
        if (fabs(change) < SLOW * fabs(mean[i])) {
            const real end = add_compensated(mean[i], change, &next->owed[i]);
            next->motion->drive[i] = end - dot(transition_of(next->motion) + i * D, mean, D);
        }
    }
}

/* Works out the motion that starts from a belief at the time t, and lasts this long. */
static APART int advance(const est_t *e, const est_belief *from, const real *u, real t, real length,
                      pending_motion *next) {
    est_motion *motion = next->motion;
    int status = EST_OK;
//? cached
    const real *hold = e->solved.hold;
    copy(motion->transition, e->solved.transition, D * D);
    copy(motion->noise, e->solved.noise, EST_FACTOR);
//? else
    (void)e;
//? end
//? transition
    real variances[D], end[D];
    variances_of(from->factor, variances);
    for (int i = 0; i < D; i++) variances[i] += NOISE_RATE[i * (D + 1)] * length;
    context at = context_of(0, u, t, variances);
//? integrated
//? compensated
    status = integrate(&at, from->mean, length, motion, end, next->owed);
//? else
    status = integrate(&at, from->mean, length, motion, end);
//? end
    if (status < 0) return status;
//? else
//? continuous
    real slopes[D * D];
    status = tangent(&at, from->mean, end, slopes);
    if (status < 0) return status;
//? !cached
    real hold[D * D];
    status = solve_motion(slopes, length, motion->transition, motion->noise, hold);
    if (status < 0) return status;
//? end
//? compensated
    for (int i = 0; i < D; i++) next->owed[i] = dot(hold + i * D, end, D);
    for (int i = 0; i < D; i++) end[i] = from->mean[i] + next->owed[i];
//? else
    move(end, hold, from->mean);
//? end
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
    for (int i = 0; i < D; i++) motion->drive[i] = STATE_OFFSET[i] + dot_inputs(INPUT + i * M, u);
//? else
    copy(motion->drive, STATE_OFFSET, D);
//? end
//? uneven
    const real nothing[D] = {0.0};
//? compensated
    for (int i = 0; i < D; i++) next->owed[i] = dot(RATES + i * D, from->mean, D) + motion->drive[i];
    move(next->owed, hold, nothing);
//? end
    move(motion->drive, hold, nothing);
//? else
//? compensated
    for (int i = 0; i < D; i++) next->owed[i] = dot(CHANGE + i * D, from->mean, D) + motion->drive[i];
//? end
    motion->moves = 1;
//? end
//? end
//? compensated
    compensate(from->mean, e->owed, next);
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
        if (!isfinite(dot_inputs(INPUT + i * M, u))) return EST_NOT_FINITE;
    }
//? end
    return EST_OK;
//? end
}
