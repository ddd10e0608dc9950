//! Mirrors minvar/src/estimators/saturating/tangle.rs.
/* ---- Slabs that cannot be clipped one at a time: in a corner, or where a sensor sees two ---- */

static inline int has_spread(real mean, real sd) {
    return sd > TANGLE_ROUNDING * fabs(mean) + sqrt(TINY);
}

/* The overshoot of a scalar Gaussian, in its deviations. */
static mixture overshoot_of(const real *slab, real mean, real sd) {
    const outlook unseen = {(slab[LOW] - mean) / sd, (slab[HIGH] - mean) / sd, 1.0, 0.0, 0.0};
    mixture m = {0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0};
    posterior(&unseen, &m);
    return m;
}

/* As follow, with what each reading sees in its own deviations. */
static void follow_scaled(const update *u, const est_stage *stage, const real *normal, real *lag,
                          real *seen) {
    follow(u, stage, normal, lag, seen);
    for (int k = 0; k < Q && k < stage->count; k++) seen[k] *= sqrt(u->surprises[k].precision);
}

/* Marks the slabs whose overshoots can have misled others, and writes each slab's pushed share. */
static APART int find_tangles(const est_belief *predicted, const est_belief *last,
                              const est_stage *stage, update *u, real *pushes) {
    real excess[SLAB_COUNT], sd[SLAB_COUNT], z[SLAB_COUNT];
    int found = 0;
    for (int n = 0; n < SLAB_COUNT; n++) {
        const real *slab = SLABS + n * SLAB, mean = dot(predicted->mean, slab, D);
        excess[n] = excess_of(slab, mean);
        sd[n] = sqrt(variance_along(predicted->factor, slab));
        pushes[n] = pushed(last, &stage->motion, slab);
        z[n] = larger(excess[n], 0.0);
        if (has_spread(mean, sd[n])) {
            const mixture m = overshoot_of(slab, mean, sd[n]);
            z[n] = sd[n] * sqrt(m.z * m.z + m.zz);
        }
        z[n] = larger(pushes[n] * z[n], sqrt(u->overshoots[n]));
    }
    for (int i = 0; i < SLAB_COUNT; i++) {
        const real *slab = SLABS + i * SLAB;
        real lag[D], own[Q], seen[Q], left = sd[i] * sd[i];
        follow_scaled(u, stage, slab, lag, own);
        for (int k = 0; k < Q && k < stage->count; k++) {
            left -= squared(dot(slab, u->gains + k * D, D)) / u->surprises[k].precision;
        }
        const real scale = smaller(1.0 / sqrt(dot(own, own, Q)), sd[i]);
        for (int j = 0; j < SLAB_COUNT && pushes[i] > 0.0; j++) {
            const real slant = fabs(dot(slab, SLABS + j * SLAB, D));
            if (j == i || z[j] == 0.0) continue;
            if (excess[i] + slant * z[j] < -IN_PLAY * sd[i] && !u->rests[i]) continue;
            follow_scaled(u, stage, SLABS + j * SLAB, lag, seen);
            const real shift = z[j] * fabs(dot(lag, slab, D)) - ORTHOGONAL * z[j];
            if (shift > DISTURBS * sqrt(larger(left, 0.0))
                || z[j] * scale * fabs(dot(seen, own, Q)) > DISTURBS) {
                u->is_tangled[j] = 1;
                if (slant > ORTHOGONAL) u->is_tangled[i] = 1;
                found = 1;
            }
        }
    }
    return found;
}

/* A variable is its mean, and its shares of independent standard normals: those of the prediction,
 * and one for each slab. */
enum { VARIABLE = 1 + D + SLAB_COUNT };

/* Turns a free value into this share of its overshoot. Gives the deviation of the clipped value. */
static real regress(const real *slab, real share, real *value, int own) {
    value[own] = 0.0;
    const real mean = value[0], sd = sqrt(dot(value + 1, value + 1, VARIABLE - 1));
    real z = 0.0, slope = 0.0, noise = 0.0;
    if (has_spread(mean, sd)) {
        const mixture m = overshoot_of(slab, mean, sd);
        slope = share * (m.wz + m.zz);
        z = share * sd * m.z;
        noise = sd * sqrt(larger(share * m.zz - slope * slope, 0.0));
    } else if (excess_of(slab, mean) > 0.0) {
        z = side_of(slab, mean) * excess_of(slab, mean);
        slope = 1.0;
    }
    for (int k = 0; k < VARIABLE; k++) value[k] *= slope;
    value[0] = z;
    value[own] = noise;
    return sqrt(squared(noise) + squared((1.0 - slope) * sd));
}

/* Clips a prediction along those slabs, by Hildreth's method: each in turn takes back its overshoot
 * and finds it anew. */
static APART void untangle(est_belief *belief, const real *pushes, update *u) {
    real states[D * VARIABLE] = {0.0}, overshoots[SLAB_COUNT * VARIABLE] = {0.0};
    int is_settled = 0;
    for (int i = 0; i < D; i++) {
        states[i * VARIABLE] = belief->mean[i];
        for (int j = i; j < D; j++) {
            states[i * VARIABLE + 1 + j] = sqrt(belief->factor[PIVOT(j)]) * entry_of(belief->factor, i, j);
        }
    }
    for (int sweep = 0; sweep < TANGLE_SWEEPS && !is_settled; sweep++) {
        is_settled = 1;
        for (int n = 0; n < SLAB_COUNT; n++) {
            const real *slab = SLABS + n * SLAB;
            real value[VARIABLE], *z = overshoots + n * VARIABLE;
            if (!u->is_tangled[n]) continue;
            copy(value, z, VARIABLE);
            for (int i = 0; i < D; i++) add(value, slab[i], states + i * VARIABLE, VARIABLE);
            const real size = fabs(value[0]) + sqrt(dot(z, z, VARIABLE));
            const real left = regress(slab, pushes[n], value, 1 + D + n);
            add(z, -1.0, value, VARIABLE);
            for (int i = 0; i < D; i++) add(states + i * VARIABLE, slab[i], z, VARIABLE);
            is_settled &= sqrt(dot(z, z, VARIABLE)) <= TANGLE_SETTLED * left + TANGLE_ROUNDING * size;
            copy(z, value, VARIABLE);
            u->shares[n] = 1.0 - pushes[n];
        }
    }
    real weights[VARIABLE];
    for (int i = 0; i < D; i++) {
        belief->mean[i] = states[i * VARIABLE];
        states[i * VARIABLE] = 0.0;
    }
    for (int j = 0; j < VARIABLE; j++) weights[j] = 1.0;
    triangulate(belief->factor, states, weights, VARIABLE, 0);
}
