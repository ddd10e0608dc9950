//! Mirrors minvar/src/slabs/mod.rs and minvar/src/slabs/propagation.rs.
/* ---- The limits as slabs: lower <= normal . x <= upper, with a normal of length 1 ---- */

enum { LOW = D, HIGH = D + 1, SLAB = D + 2 };

/* How far outside a value is. It is negative inside. */
static inline real excess_of(const real *slab, real value) {
    return larger(slab[LOW] - value, value - slab[HIGH]);
}

/* 1 if the upper edge is the nearer one, or else -1. */
static inline real side_of(const real *slab, real value) {
    return slab[HIGH] - value < value - slab[LOW] ? 1.0 : -1.0;
}

/* The variance along the normal if the states were independent. Rounding is relative to it. */
static inline real spread_of(const real *slab, const real *variances) {
    real sum = 0.0;
    UNROLLED for (int i = 0; i < D; i++) sum += slab[i] * slab[i] * variances[i];
    return sum;
}

/* Whether a mean is outside by more than rounding. */
static int excludes(const real *slab, const real *mean, real spread) {
    real terms = sqrt(spread);
    for (int i = 0; i < D; i++) terms += fabs(slab[i] * mean[i]);
    return excess_of(slab, dot(mean, slab, D)) > SLAB_MARGIN * terms + DROPPED;
}

/* A made-up reading that stands in for a slab, and the mean and deviation that it was fitted to. */
typedef struct {
    real y, noise, mean, sd;
    int is_fitted, has_effect;
} site;

static void apply_site(est_belief *belief, const real *slab, const site *s) {
    real gain[D];
    if (s->has_effect) correct(belief, slab, s->y, s->noise, gain);
}

enum { SITE_MOVED = 1, SITE_MATTERS = 2 };

/* Fits a site to this share of its slab's cut, on a belief that has all the other sites. */
static int fit_site(site *s, const real *slab, real share, const est_belief *others, real spread) {
    const real mean = dot(others->mean, slab, D), variance = variance_along(others->factor, slab);
    if (variance <= NO_VARIANCE * spread) return 0;
    const real sd = sqrt(variance);
    part p;
    between((slab[LOW] - mean) / sd, (slab[HIGH] - mean) / sd, &p);
    const real ratio = 1.0 - share + share * p.variance, lost = share * (1.0 - p.variance);
    const real old_mean = s->is_fitted ? s->mean : mean, old_sd = s->is_fitted ? s->sd : sd;
    s->is_fitted = 1;
    s->mean = mean + share * sd * p.mean;
    s->sd = sd * sqrt(ratio);
    s->has_effect = lost > LEAST_CUT;
    if (s->has_effect) {
        s->y = mean + sd * p.mean / (1.0 - p.variance);
        s->noise = variance * ratio / lost;
    }
    const real change = fabs(s->mean - old_mean) + fabs(s->sd - old_sd);
    const int moved = change > CUT_SETTLED * s->sd + MEAN_ROUNDING * fabs(mean);
    return (moved ? SITE_MOVED : 0) | (ratio < NOTICEABLE_CUT ? SITE_MATTERS : 0);
}

/* Cuts off these shares of the mass outside each slab, by expectation propagation. Says whether that
 * changed the belief noticeably. */
static APART int cut(const est_belief *whole, const real *shares, est_belief *belief) {
    site sites[SLAB_COUNT] = {{0.0, 0.0, 0.0, 0.0, 0, 0}};
    real variances[D];
    int outcome = SITE_MOVED;
    variances_of(whole->factor, variances);
    for (int sweep = 0; sweep < (SLAB_COUNT > 1 ? CUT_SWEEPS : 1) && (outcome & SITE_MOVED); sweep++) {
        outcome &= ~SITE_MOVED;
        *belief = *whole;
        for (int k = 0; k < SLAB_COUNT; k++) {
            const real *slab = SLABS + k * SLAB;
            if (!(shares[k] > 0.0)) continue;
//? several_slabs
            est_belief others = *belief;
            for (int n = k + 1; n < SLAB_COUNT; n++) apply_site(&others, SLABS + n * SLAB, &sites[n]);
            outcome |= fit_site(&sites[k], slab, shares[k], &others, spread_of(slab, variances));
//? else
            outcome |= fit_site(&sites[k], slab, shares[k], belief, spread_of(slab, variances));
//? end
            apply_site(belief, slab, &sites[k]);
        }
    }
    return (outcome & SITE_MATTERS) != 0;
}
