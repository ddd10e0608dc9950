//! Mirrors minvar/src/estimators/saturating/step.rs, minvar/src/estimators/saturating/clip.rs and
//! minvar/src/estimators/saturating/root.rs.
/* ---- A plant that saturates: what a step pushes out of a slab comes to rest on its edge ---- */

/* The mean of a step along a normal, and the part of its variance that is not noise. */
static HOT real drift_along(const est_belief *last, const est_motion *motion, const real *normal,
                               real *mixing) {
    real rate[D];
    UNROLLED for (int i = 0; i < D; i++) rate[i] = -normal[i];
    UNROLLED for (int i = 0; i < D; i++) add(rate, normal[i], transition_of(motion) + i * D, D);
    *mixing = variance_along(last->factor, rate);
    return dot(rate, last->mean, D) + dot(normal, motion->drive, D);
}

/* The share of the mass outside a slab that this step can have pushed there. */
static APART real pushed(const est_belief *last, const est_motion *motion, const real *slab) {
    const real known = variance_along(last->factor, slab);
    real step = variance_along(noise_of(motion), slab), mixing;
    if (STEP_REACH * step <= known) {
        const real drift = drift_along(last, motion, slab, &mixing);
        const int is_inward = side_of(slab, dot(last->mean, slab, D) + drift) * drift < 0.0;
        step += mixing;
        step = is_inward ? step * exp(-drift * drift / step) : step + drift * drift;
    }
    return STEP_REACH * step > known ? 1.0 : step > 0.0 ? STEP_REACH * step / known : 0.0;
}

/* Before a step, moves the carried belief toward the reported one along each slab, as far as the step
 * would mix the mass outside with the rest, or take it inside. */
static APART void settle(est_belief *carried, const est_belief *last, const est_motion *motion) {
    int differs = 0;
    for (int i = 0; i < D; i++) differs |= carried->mean[i] != last->mean[i];
    for (int i = 0; i < EST_FACTOR; i++) differs |= carried->factor[i] != last->factor[i];
    for (int k = 0; k < SLAB_COUNT && differs; k++) {
        const real *slab = SLABS + k * SLAB;
        const real mean = dot(carried->mean, slab, D), variance = variance_along(carried->factor, slab);
        const real excess = excess_of(slab, mean), sd = sqrt(variance);
        if (excess <= -NO_MASS * sd) continue;
        if (excess > NO_MASS * sd) {
            *carried = *last;
            return;
        }
        real mixing, gain[D];
        const real target = dot(last->mean, slab, D), known = variance_along(last->factor, slab);
        const real drift = drift_along(last, motion, slab, &mixing);
        const real mixed = mixing + squared(larger(-side_of(slab, target) * drift, 0.0));
        const real step = mixing + drift * drift + variance_along(noise_of(motion), slab);
        const int is_wide = variance > WIDE_RATIO * known
                            && STEP_REACH * step > WIDE_SHARE * known * (known / variance);
        const real share = excess > STRAY * sd || is_wide || mixed >= known ? 1.0 : sqrt(mixed / known);
        const real lost = share * (1.0 - known / variance);
        if (lost > larger(share * UNCUT, LEAST_SETTLING)) {
            /* A reading of the mean itself narrows the belief, and gives the gain to move it by. */
            correct(carried, slab, mean, variance * (1.0 - share + share * known / variance) / lost, gain);
            add(carried->mean, share * (target - mean) / lost, gain, D);
        }
    }
}

/* A covariance as W diag(weights) W', with room for more columns than states. */
typedef struct {
    real rows[D * ROOT_WIDTH], weights[ROOT_WIDTH];
    int used;
} wide_root;

static HOT void widen(wide_root *root, const real *factor) {
    UNROLLED for (int j = 0; j < ROOT_WIDTH; j++) {
        root->weights[j] = j < D ? factor[PIVOT(j)] : 0.0;
        UNROLLED for (int i = 0; i < D; i++) root->rows[i * ROOT_WIDTH + j] = j < D ? entry_of(factor, i, j) : 0.0;
    }
    root->used = D;
}

static APART void narrow(wide_root *root, real *factor) {
    triangulate(factor, root->rows, root->weights, ROOT_WIDTH, 0);
}

/* Writes W' normal. */
static inline void shares_along(const wide_root *root, const real *normal, real *shares) {
    clear(shares, ROOT_WIDTH);
    UNROLLED for (int i = 0; i < D; i++) {
        if (normal[i] != 0.0) add(shares, normal[i], root->rows + i * ROOT_WIDTH, ROOT_WIDTH);
    }
}

/* A Kalman update, and what the slabs made of it. */
typedef struct {
    real gains[Q * D];
    scalar_innovation surprises[Q];
    real shares[SLAB_COUNT];     /* Of the mass outside, what no step has pushed there. */
//? several_slabs
    real overshoots[SLAB_COUNT]; /* Mean squares. */
    unsigned char rests[SLAB_COUNT], is_tangled[SLAB_COUNT];
    int is_seen;                 /* An overshoot was large enough for the sensors to see it. */
//? end
    int is_resting, is_pending, has_conflict;
} update;

/* What the update would leave of a shift along a normal, negated, and what each reading would see. */
static HOT void follow(const update *u, const est_stage *stage, const real *normal, real *lag,
                          real *seen) {
    UNROLLED for (int i = 0; i < D; i++) lag[i] = -normal[i];
    for (int k = 0; k < Q; k++) {
        seen[k] = 0.0;
        if (k >= stage->count) continue;
        seen[k] = -dot(lag, stage->readings[k].c, D);
        add(lag, seen[k], u->gains + k * D, D);
    }
}

/* Corrects a Kalman update for each slab in turn. */
static APART void clip(est_belief *belief, const est_belief *last, const est_stage *stage, update *u) {
    real variances[D];
    wide_root root;
    variances_of(belief->factor, variances);
    widen(&root, belief->factor);
    u->is_resting = u->is_pending = u->has_conflict = 0;
    for (int n = 0; n < SLAB_COUNT; n++) {
        const real *slab = SLABS + n * SLAB;
        real lag[D], seen[Q], shares[ROOT_WIDTH], overshoot = 0.0;
        outlook s = {0.0, 0.0, 0.0, 0.0, 0.0};
        int rests = 0;
//? several_slabs
        if (u->is_tangled[n]) {
            u->is_resting = 1;
            u->is_pending |= u->shares[n] > 0.0;
            continue;
        }
        u->overshoots[n] = 0.0;
        u->rests[n] = 0;
//? end
        u->shares[n] = 1.0;
        follow(u, stage, slab, lag, seen);
        for (int k = 0; k < Q && k < stage->count; k++) {
            s.score += seen[k] * u->surprises[k].precision * u->surprises[k].innovation;
            s.information += seen[k] * u->surprises[k].precision * seen[k];
        }
        s.kept = -dot(lag, slab, D);
        shares_along(&root, slab, shares);
        const real value = dot(belief->mean, slab, D), variance = weighted_dot(root.weights, shares, shares, ROOT_WIDTH);
        const real spread = spread_of(slab, variances);
        if (variance > NO_VARIANCE * spread + squared(MEAN_ROUNDING * value) + TINY) {
            const real sd = sqrt(variance), precision = 1.0 / variance;
            mixture m;
            s.score *= sd;
            s.information *= variance;
            s.lower = (slab[LOW] - value) * sd * precision;
            s.upper = (slab[HIGH] - value) * sd * precision;
            if (!posterior(&s, &m)) continue;
            const real share = pushed(last, &stage->motion, slab);
            u->shares[n] = 1.0 - share;
            u->is_pending |= share < 1.0;
            if (share == 0.0) continue;
            rests = share * m.resting > LIKELY_REST;
//? several_slabs
            u->overshoots[n] = share * share * (m.z * m.z + m.zz) * variance;
            u->is_seen |= share * share * (m.z * m.z + m.zz) * s.information > 1.0;
//? end
            /* The state moves by w along the regression on the normal, and by z across the normal. */
            const real ww = 1.0 - share + share * m.ww, wz = share * m.wz;
            const real scale = ww > TINY ? sqrt(ww) : 0.0, slope = ww > TINY ? wz / ww : 0.0;
            overshoot = share * sd * m.z;
            UNROLLED for (int i = 0; i < D; i++) {
                real *row = root.rows + i * ROOT_WIDTH;
                const real regression = weighted_dot(root.weights, shares, row, ROOT_WIDTH) / variance;
                lag[i] += s.kept * regression;
                belief->mean[i] += share * sd * m.w * regression;
                add(row, -regression, shares, ROOT_WIDTH);
                add(row, scale * (regression + slope * lag[i]), shares, ROOT_WIDTH);
            }
            if (root.used == ROOT_WIDTH) {
                narrow(&root, belief->factor);
                widen(&root, belief->factor);
            }
            root.weights[root.used] = variance * larger(share * m.zz - slope * wz, 0.0);
            UNROLLED for (int i = 0; i < D; i++) root.rows[i * ROOT_WIDTH + root.used] = lag[i];
            root.used++;
        } else if (excludes(slab, belief->mean, spread)) {
            if (s.kept > FIXED && pushed(last, &stage->motion, slab) > 0.0) {
                overshoot = side_of(slab, value) * excess_of(slab, value) / s.kept;
            } else {
                u->has_conflict = 1;
            }
            rests = 1;
//? several_slabs
            u->overshoots[n] = overshoot * overshoot;
            u->is_seen |= overshoot * overshoot * s.information > 1.0;
//? end
        }
//? several_slabs
        u->rests[n] = (unsigned char)rests;
//? end
        u->is_resting |= rests;
        add(belief->mean, overshoot, lag, D);
        for (int k = 0; k < Q && k < stage->count; k++) u->surprises[k].innovation += overshoot * seen[k];
    }
    if (root.used > D) narrow(&root, belief->factor);
}

/* The Kalman update that clip follows. */
static APART int take_readings(est_belief *belief, const est_stage *stage, update *u) {
    for (int k = 0; k < Q && k < stage->count; k++) {
        const est_reading *reading = &stage->readings[k];
        u->surprises[k] = correct(belief, reading->c, reading->y, reading->noise, u->gains + k * D);
        if (u->surprises[k].precision == 0.0) return failure_of(reading);
    }
    return EST_OK;
}

/* The prior is conditioned on the equalities, and each prediction is moved onto them. */
static APART int onto_planes(est_belief *belief, int is_prior) {
    real variances[D], gain[D], shares[ROOT_WIDTH];
    wide_root root;
    int moved = 0, is_broken = 0;
    variances_of(belief->factor, variances);
    for (int k = 0; k < PLANE_COUNT && is_prior; k++) {
        const real *plane = PLANES + k * SLAB;
        if (variance_along(belief->factor, plane) > NO_VARIANCE * spread_of(plane, variances)) {
            correct(belief, plane, plane[HIGH], 0.0, gain);
            moved = 1;
        }
    }
    for (int k = 0; k < PLANE_COUNT && is_prior; k++) {
        is_broken |= excludes(PLANES + k * SLAB, belief->mean, spread_of(PLANES + k * SLAB, variances));
    }
    variances_of(belief->factor, variances);
    widen(&root, belief->factor);
    for (int k = 0; k < PLANE_COUNT; k++) {
        const real *plane = PLANES + k * SLAB, spread = spread_of(plane, variances);
        moved |= excludes(plane, belief->mean, spread);
        moved |= variance_along(belief->factor, plane) > NO_VARIANCE * spread;
        add(belief->mean, plane[HIGH] - dot(belief->mean, plane, D), plane, D);
        shares_along(&root, plane, shares);
        for (int i = 0; i < D; i++) add(root.rows + i * ROOT_WIDTH, -plane[i], shares, ROOT_WIDTH);
    }
    narrow(&root, belief->factor);
    return is_broken ? EST_FALLBACK : moved ? EST_CONSTRAINED : EST_OK;
}
