//! Mirrors minvar/src/driver/row.rs, with the update of minvar/src/estimators/kf.rs,
//! minvar/src/estimators/cmhe/native.rs or minvar/src/estimators/saturating/mod.rs.
/* ---- One row ---- */

/* All that a row changes. It is kept only once nothing can fail. */
typedef struct {
    est_stage stage;
    est_belief reported;
//? saturating
    est_belief carried;
//? end
//? gate
    est_gate gate;
//? end
//? summaries
    real prefix[EST_SUMMARY];
    int position; /* In its block, from 1. It is 0 for a row that no summary can hold. */
//? end
} draft;

/* From the draft's stage to its estimate. */
static inline int update_estimate(const est_t *e, draft *next) {
    const est_stage *stage = &next->stage;
//? kf
    next->reported = e->reported;
    return filter(&next->reported, stage, 0);
//? end
//? cmhe
    real sum = 0.0;
//? summaries
    next->position = stage->motion.moves && stage->count == Q ? e->position + 1 : 0;
    copy(next->prefix, e->prefix, EST_SUMMARY);
    if (next->position > 0) {
        extend(next->prefix, e->position, stage);
        sum = summarize_window(e, stage, next->prefix, next->position, &next->reported);
        /* A summary cannot tell less than this from rounding. */
        if (sum > FAINT_NIS) return constrain(&next->reported, sum);
    }
//? end
    const int status = filter_window(e, stage, 0, &next->reported, &sum);
    return status < 0 ? status : constrain(&next->reported, sum);
//? end
//? saturating
    /* One belief is carried, and another reported. Mass outside that no step has pushed there is cut
     * off only for the report, as cutting it at every row would count one limit many times. */
    est_belief *belief = &next->carried;
    int status = EST_OK, moved = 0;
    *belief = e->carried;
//? slabs
    settle(belief, &e->reported, &stage->motion);
    predict(belief, &stage->motion);
//? planes
    status = onto_planes(belief, !e->has_begun);
//? end
    update u;
//? several_slabs
    est_belief *predicted = &next->reported;
    real pushes[SLAB_COUNT];
    *predicted = *belief;
    u.is_seen = 0;
    for (int n = 0; n < SLAB_COUNT; n++) u.is_tangled[n] = 0;
//? end
    int outcome = take_readings(belief, stage, &u);
    if (outcome < 0) return outcome;
    clip(belief, &e->reported, stage, &u);
//? several_slabs
    const int is_suspect = u.is_seen || (u.is_resting && SLANTED);
    if (is_suspect && find_tangles(predicted, &e->reported, stage, &u, pushes)) {
        untangle(predicted, pushes, &u);
        *belief = *predicted;
        outcome = take_readings(belief, stage, &u);
        if (outcome < 0) return outcome;
        clip(belief, &e->reported, stage, &u);
    }
//? end
    next->reported = *belief;
    if (u.is_pending) moved = cut(belief, u.shares, &next->reported);
    moved |= u.is_resting;
    if (u.has_conflict) status = EST_FALLBACK;
//? else
    predict(belief, &stage->motion);
    status = onto_planes(belief, !e->has_begun);
    for (int k = 0; k < Q && k < stage->count; k++) {
        const est_reading *reading = &stage->readings[k];
        real gain[D];
        const scalar_innovation s = correct(belief, reading->c, reading->y, reading->noise, gain);
        if (s.precision == 0.0) return failure_of(reading);
    }
    next->reported = *belief;
    int outcome;
//? end
    outcome = project(next->reported.mean);
    if (outcome < 0) return outcome;
    return status == EST_OK && (moved || outcome) ? EST_CONSTRAINED : status;
//? end
}

static inline int is_sound(const est_belief *belief) {
    real variances[D];
    variances_of(belief->factor, variances);
    return are_finite(belief->mean, D) && are_finite(variances, D);
}

/* From a draft that has its motion to its estimate. */
static inline int update_stage(const est_t *e, const real *y, const real *u, real t, draft *next) {
    linear_sensors row;
    int status = linearize_sensors(&e->reported, &next->stage.motion, y, u, t, &row);
    if (status < 0) return status;
//? gate
    const int is_gated = screen(&e->gate, &next->stage.motion, &row, &next->gate);
//? end
//? iterated
    row.least_error = INFINITY;
    row.phase = LINE_SEARCH;
    for (long pass = 1; pass - 1 <= MOST_PASSES; pass++) { /* One more may go back to the best tangent. */
        complete(&next->stage, &row);
        status = update_estimate(e, next);
        if (status < 0 || MOST_PASSES == 1) break;
        const int progress = relinearize(&e->reported, &next->stage.motion, next->reported.mean, y, u, t, pass, &row);
        if (progress == UNSETTLED && status != EST_FALLBACK) status = EST_LIMITED;
        if (progress != AGAIN) break;
    }
//? else
    complete(&next->stage, &row);
    status = update_estimate(e, next);
//? end
    if (status < 0) return status;
    if (!is_sound(&next->reported)) return EST_NOT_FINITE;
//? gate
    for (int k = 0; k < Q && k < next->stage.count; k++) take_in(&next->gate.belief, &next->stage.readings[k]);
    if (is_gated && (status == EST_OK || status == EST_CONSTRAINED)) return EST_GATED;
//? end
    return status;
}

static inline void commit(est_t *e, const draft *next, real *mean, real *covariance) {
//? window
    const int place = e->kept < EST_HORIZON ? e->kept : e->oldest;
    est_stage *stage = &e->stages[place];
    stage->motion = next->stage.motion;
    stage->count = next->stage.count;
    for (int k = 0; k < Q && k < next->stage.count; k++) stage->readings[k] = next->stage.readings[k];
    e->arrivals[place] = e->reported;
    if (e->kept < EST_HORIZON) e->kept++;
    else e->oldest = place_of(e, 1);
//? end
//? summaries
    if (next->position == 0 || next->position == BLOCK) {
        e->has_suffixes = next->position == BLOCK;
        if (e->has_suffixes) summarize_suffixes(e);
        e->position = 0;
        clear(e->prefix, EST_SUMMARY);
    } else {
        e->position = next->position;
        copy(e->prefix, next->prefix, EST_SUMMARY);
    }
//? end
    e->reported = next->reported;
//? saturating
    e->carried = next->carried;
//? end
//? gate
    e->gate = next->gate;
//? end
//? saturating & planes
    e->has_begun = 1;
//? end
    if (mean) copy(mean, next->reported.mean, D);
//? state_angles
    if (mean) wrap(mean);
//? end
    if (covariance) expand(next->reported.factor, covariance);
}

static inline int is_input(const real *u) {
//? inputs
    for (int k = 0; u && k < M; k++) {
        if (isinf(u[k])) return 0;
    }
    return u != 0;
//? else
    (void)u;
    return 1;
//? end
}

/* A missing input is refused only where it is used, which leaves a value that is not finite. */
static inline int blame_input(int status, const real *u) {
//? inputs
    return status == EST_NOT_FINITE && u && !are_finite(u, M) ? EST_BAD_INPUT : status;
//? else
    (void)u;
    return status;
//? end
}

/* The time since the prior. */
static inline real time_of(const est_t *e) {
//? time
//? uneven
    return e->time;
//? else
    return (real)e->ticks * STEP;
//? end
//? else
    (void)e;
    return 0.0;
//? end
}

//? uneven
static void hold_input(est_t *e, const real *u) {
//? inputs
    copy(e->held, u, M);
    e->holds = 1;
//? else
    (void)e, (void)u;
//? end
}

static APART int take(est_t *e, real dt, const real *y, const real *u, int is_step, real *mean,
                      real *covariance) {
    draft next;
    pending_motion way;
    int status = EST_OK;
    if (!(dt >= 0.0 && isfinite(dt))) return EST_BAD_INPUT;
    if ((is_step || u || SENSES_INPUTS) && !is_input(u)) return EST_BAD_INPUT;
//? inputs
    if (dt > 0.0 && !e->holds && !u) return EST_BAD_INPUT;
//? end
//? cached
    const real old_length = e->solved.length;
    if (dt > 0.0) solve_for(&e->solved, dt);
//? end
    way.motion = &next.stage.motion;
//? inputs
    if (dt > 0.0) status = advance(e, &e->reported, e->holds ? e->held : u, time_of(e), dt, &way);
//? else
    if (dt > 0.0) status = advance(e, &e->reported, u, time_of(e), dt, &way);
//? end
    else stand_still(way.motion);
//? time
    /* A compensated sum, so that rounding does not add up. */
    real time_lost;
    const real t = add_compensated(e->time, dt + e->time_lost, &time_lost);
//? else
    const real t = 0.0;
//? end
    if (status >= 0) status = update_stage(e, y, u, t, &next);
    const int outcome = status >= 0 && is_step ? try_input(&next.reported, u, t) : status;
    if (outcome < 0) {
//? cached
        /* A copy of the old matrices would cost every row its stack. */
        solve_for(&e->solved, old_length);
//? end
        return blame_input(outcome, u);
    }
    if (is_step) hold_input(e, u);
//? time
    e->time_lost = time_lost;
    e->time = t;
//? end
//? compensated
    if (dt > 0.0) copy(e->owed, way.owed, D);
//? end
    commit(e, &next, mean, covariance);
    return status;
}

int est_step_dt(est_t *e, est_real dt, const est_real *y, const est_real *u, est_real *mean,
                est_real *covariance) {
    return take(e, dt, y, u, 1, mean, covariance);
}

int est_update_dt(est_t *e, est_real dt, const est_real *y, const est_real *u, est_real *mean,
                  est_real *covariance) {
    return take(e, dt, y, u, 0, mean, covariance);
}

int est_predict(est_t *e, const est_real *u) {
    const int status = is_input(u) ? try_input(&e->reported, u, time_of(e)) : EST_BAD_INPUT;
    if (status >= 0) hold_input(e, u);
    return blame_input(status, u);
}
//? else
/* Works out the motion to the next row, and keeps it. */
static inline int go_on(est_t *e, const est_belief *from, const real *u) {
    est_motion motion = e->motion;
    pending_motion way;
    way.motion = &motion;
    const int status = advance(e, from, u, time_of(e), STEP, &way);
    if (status < 0) return blame_input(status, u);
    e->motion = motion;
//? compensated
    copy(e->owed, way.owed, D);
//? end
//? time
    e->ticks++;
//? end
    e->is_led = 1;
    return EST_OK;
}

static int take(est_t *e, const real *y, const real *u, int is_step, real *mean, real *covariance) {
    draft next;
    if ((is_step || u || SENSES_INPUTS) && !is_input(u)) return EST_BAD_INPUT;
    next.stage.motion = e->motion;
    if (!e->is_led) stand_still(&next.stage.motion);
    const int status = update_stage(e, y, u, time_of(e), &next);
    if (status < 0) return blame_input(status, u);
    if (is_step) {
        const int outcome = go_on(e, &next.reported, u);
        if (outcome < 0) return outcome;
    } else {
        e->is_led = 0;
    }
    commit(e, &next, mean, covariance);
    return status;
}

int est_step(est_t *e, const est_real *y, const est_real *u, est_real *mean, est_real *covariance) {
    return take(e, y, u, 1, mean, covariance);
}

int est_update(est_t *e, const est_real *y, const est_real *u, est_real *mean,
               est_real *covariance) {
    return take(e, y, u, 0, mean, covariance);
}

int est_predict(est_t *e, const est_real *u) {
    if (!is_input(u)) return EST_BAD_INPUT;
    const int status = e->is_led ? take(e, 0, u, 1, 0, 0) : go_on(e, &e->reported, u);
    return status < 0 ? status : EST_OK;
}
//? end

void est_init(est_t *e) {
    unsigned char *bytes = (unsigned char *)e;
    for (unsigned long k = 0; k < sizeof *e; k++) bytes[k] = 0;
    copy(e->reported.mean, PRIOR_MEAN, D);
    copy(e->reported.factor, PRIOR_FACTOR, EST_FACTOR);
//? saturating
    e->carried = e->reported;
//? end
//? gate
    e->gate.belief = e->reported;
//? end
//? !uneven
    stand_still(&e->motion);
    e->is_led = 1;
//? cached
    solve_for(&e->solved, STEP);
//? end
//? end
}
