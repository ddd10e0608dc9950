//! Mirrors minvar-kernel/src/factor.rs, minvar-kernel/src/belief.rs and minvar/src/window/kalman.rs.
/* ---- The Kalman filter ----
 *
 * A covariance is kept as the factor U diag(pivots) U', with U unit upper triangular. It cannot lose
 * semidefiniteness, and keeps about twice the digits of the matrix itself. Column j holds its j
 * entries of U, and then its pivot. */

#define COLUMN(j) ((j) * ((j) + 1) / 2)

#define PIVOT(j) (COLUMN(j) + (j))

/* A reading less its prediction, and the reciprocal of that one's variance, or 0 if it has none. */
typedef struct {
    real innovation, precision;
} scalar_innovation;

static inline real entry_of(const real *factor, int i, int j) {
    return i < j ? factor[COLUMN(j) + i] : i == j ? 1.0 : 0.0;
}

/* Entry j of U' c. */
static HOT real share_of(const real *factor, const real *c, int j) {
    real sum = c[j];
    UNROLLED for (int i = 0; i < j; i++) sum += factor[COLUMN(j) + i] * c[i];
    return sum;
}

static HOT void variances_of(const real *factor, real *variances) {
    UNROLLED for (int j = 0; j < D; j++) {
        variances[j] = factor[PIVOT(j)];
        UNROLLED for (int i = 0; i < j; i++) {
            variances[i] += factor[PIVOT(j)] * factor[COLUMN(j) + i] * factor[COLUMN(j) + i];
        }
    }
}

/* c' P c. */
static HOT real variance_along(const real *factor, const real *c) {
    real sum = factor[0] * squared(c[0]);
    UNROLLED for (int j = 1; j < D; j++) sum += factor[PIVOT(j)] * squared(share_of(factor, c, j));
    return sum;
}

static void set_diagonal(real *factor, const real *variances) {
    clear(factor, EST_FACTOR);
    for (int j = 0; j < D; j++) factor[PIVOT(j)] = variances[j];
}

/* Writes P, exactly symmetric. */
static HOT void expand(const real *restrict factor, real *restrict matrix) {
    UNROLLED for (int j = 0; j < D; j++) {
        UNROLLED for (int i = 0; i <= j; i++) {
            real sum = factor[PIVOT(j)] * entry_of(factor, i, j);
            UNROLLED for (int k = j + 1; k < D; k++) {
                sum += factor[PIVOT(k)] * factor[COLUMN(k) + j] * factor[COLUMN(k) + i];
            }
            matrix[i * D + j] = sum;
            matrix[j * D + i] = sum;
        }
    }
}

/* Factors a matrix, and uses it up. What no covariance can have is dropped. */
static void factorize(real *factor, real *matrix) {
    for (int j = 0; j < D; j++) factor[PIVOT(j)] = matrix[j * D + j];
    for (int j = D - 1; j >= 0; j--) {
        real *column = factor + COLUMN(j);
        const real pivot = matrix[j * D + j];
        column[j] = pivot > CANCELLED * column[j] + TINY ? pivot : 0.0;
        const real inverse = reciprocal(column[j]);
        for (int i = 0; i < j; i++) {
            const real share = matrix[j * D + i] * inverse, left = matrix[i * D + i];
            const real taken = share * share * pivot;
            if (taken <= left + CANCELLED * factor[PIVOT(i)]) column[i] = share;
            else column[i] = left > 0.0 ? share * sqrt(left / taken) : 0.0;
            for (int k = 0; k <= i; k++) matrix[i * D + k] -= column[i] * column[k] * pivot;
        }
    }
}

/* P += weight v v', by Gentleman's rotations. Uses v up. */
static HOT void add_outer(real *restrict factor, real weight, real *restrict v) {
    UNROLLED for (int j = D - 1; j >= 0; j--) {
        real *column = factor + COLUMN(j);
        const real before = column[j];
        column[j] += weight * v[j] * v[j];
        if (column[j] > TINY) {
            const real inverse = 1.0 / column[j];
            const real keep = before * inverse, take = weight * v[j] * inverse;
            UNROLLED for (int i = 0; i < j; i++) {
                const real old = column[i];
                column[i] = keep * old + take * v[i];
                v[i] -= v[j] * old;
            }
            weight *= keep;
        }
    }
}

/* The covariance of two variables, from their shares of independent ones with these variances. */
static HOT real weighted_dot(const real *weights, const real *a, const real *b, int n) {
    real sum = weights[0] * a[0] * b[0];
    UNROLLED for (int k = 1; k < n; k++) sum += weights[k] * a[k] * b[k];
    return sum;
}

/* The factor of W diag(weights) W', by Gram-Schmidt on the rows of W. Uses them up. With a taper of 1,
 * the last j entries of row j are zero. */
static HOT void triangulate(real *restrict factor, real *restrict rows, const real *weights, int width,
                            int taper) {
    UNROLLED for (int j = D - 1; j >= 0; j--) {
        const real *row = rows + j * width;
        const int live = width - taper * j;
        factor[PIVOT(j)] = weighted_dot(weights, row, row, live);
        const real inverse = reciprocal(factor[PIVOT(j)]);
        UNROLLED for (int i = 0; i < j; i++) {
            factor[COLUMN(j) + i] = weighted_dot(weights, row, rows + i * width, live) * inverse;
            add(rows + i * width, -factor[COLUMN(j) + i], row, live);
        }
    }
}

/* x = a x + drive + noise. The covariance's part is Thornton's update. */
static APART void propagate(est_belief *restrict belief, const real *a, const real *drive,
                            const real *noise) {
    real rows[D * 2 * D], weights[2 * D];
    move(belief->mean, a, drive);
    UNROLLED for (int i = 0; i < D; i++) {
        weights[i] = belief->factor[PIVOT(i)];
        weights[2 * D - 1 - i] = noise[PIVOT(i)];
        UNROLLED for (int j = 0; j < D; j++) {
            rows[i * 2 * D + j] = share_of(belief->factor, a + i * D, j);
            rows[i * 2 * D + 2 * D - 1 - j] = entry_of(noise, i, j);
        }
    }
    triangulate(belief->factor, rows, weights, 2 * D, 1);
}

static inline const real *transition_of(const est_motion *motion) {
//? varying
    return motion->transition;
//? else
    return motion->moves ? TRANSITION : IDENTITY;
//? end
}

static inline const real *noise_of(const est_motion *motion) {
//? varying
    return motion->noise;
//? else
    return motion->moves ? STEP_NOISE : NO_NOISE;
//? end
}

static inline void predict(est_belief *belief, const est_motion *motion) {
    propagate(belief, transition_of(motion), motion->drive, noise_of(motion));
}

/* Bierman's update for a reading without noise, where rounding would pass for knowledge. */
static APART real measure_exactly(real *factor, const real *c, real *gain) {
    real total = 0.0, inverse = 0.0;
    for (int j = 0; j < D; j++) {
        real *column = factor + COLUMN(j);
        real f = share_of(factor, c, j), terms = fabs(c[j]);
        for (int i = 0; i < j; i++) terms += fabs(column[i] * c[i]);
        if (!(fabs(f) > CANCELLED * terms)) f = 0.0;
        const real v = column[j] * f, earlier = inverse, before = total;
        total += v * f;
        inverse = reciprocal(total);
        for (int i = 0; i < j; i++) {
            const real old = column[i], updated = old - gain[i] * f * earlier;
            column[i] = fabs(updated) > CANCELLED * fabs(old) ? updated : 0.0;
            gain[i] += old * v;
        }
        if (total > TINY) column[j] *= before * inverse;
        gain[j] = v;
    }
    return inverse;
}

/* Bierman's update. Gives the precision, and the gain over that. */
static HOT real measure(real *restrict factor, const real *c, real noise, real *restrict gain) {
    real total = noise, inverse = 1.0 / noise;
    UNROLLED for (int j = 0; j < D; j++) {
        real *column = factor + COLUMN(j);
        const real f = share_of(factor, c, j), v = column[j] * f;
        const real earlier = inverse, before = total;
        total += v * f;
        inverse = 1.0 / total;
        UNROLLED for (int i = 0; i < j; i++) {
            const real old = column[i];
            column[i] = old - gain[i] * (f * earlier);
            gain[i] += old * v;
        }
        column[j] *= before * inverse;
        gain[j] = v;
    }
    return inverse;
}

/* Takes in the reading y = c' x + v, where v has this variance, and writes its gain. */
static HOT scalar_innovation correct(est_belief *restrict belief, const real *c, real y, real noise,
                               real *restrict gain) {
    scalar_innovation s;
    s.innovation = y - dot(belief->mean, c, D);
    s.precision = noise > TINY ? measure(belief->factor, c, noise, gain)
                               : measure_exactly(belief->factor, c, gain);
    UNROLLED for (int i = 0; i < D; i++) gain[i] *= s.precision;
    add(belief->mean, s.innovation, gain, D);
    /* After a long gap the old mean can dwarf y, and the sum above then rounds y away. */
    if (noise * s.precision < CANCELLED) {
        const real rest = y - dot(belief->mean, c, D) - s.innovation * noise * s.precision;
        add(belief->mean, rest, gain, D);
    }
    return s;
}

static void take_in(est_belief *belief, const est_reading *reading) {
    real gain[D];
    correct(belief, reading->c, reading->y, reading->noise, gain);
}

/* Why a reading had no precision. */
static int failure_of(const est_reading *reading) {
    return reading->noise == 0.0 ? EST_SINGULAR : EST_NOT_FINITE;
}

/* What innovations add up to, and how much of that could be rounding. */
typedef struct {
    real sum, rounding;
} nis_sum;

/* One step of the filter. */
static inline int filter(est_belief *belief, const est_stage *stage, nis_sum *seen) {
    predict(belief, &stage->motion);
    for (int k = 0; k < Q && k < stage->count; k++) {
        const est_reading *reading = &stage->readings[k];
        real gain[D];
        const scalar_innovation s = correct(belief, reading->c, reading->y, reading->noise, gain);
        if (s.precision == 0.0) return failure_of(reading);
//? cmhe
        seen->sum += squared(s.innovation) * s.precision;
        seen->rounding += squared(READING_ROUNDING * reading->y) * s.precision;
//? else
        (void)seen;
//? end
    }
    return EST_OK;
}
