//! Mirrors minvar/src/estimators/cmhe/sliding.rs, minvar-kernel/src/summary.rs and
//! minvar/src/window/closed_form.rs.
/* ---- The moving window ---- */

/* The ring's place for the k-th oldest stage. */
static inline int place_of(const est_t *e, int k) {
    return e->oldest + k < EST_HORIZON ? e->oldest + k : e->oldest + k - EST_HORIZON;
}

/* A stretch of rows without gaps has a summary (b, r, c): from a state x before it, the state after it
 * is F x + b, and its innovations add up to |L x - r|^2 + c. F, L and the rotations that make r do
 * not depend on the data, so they are tables. A window is a suffix of the last block of rows and a
 * prefix of this one, and so costs the same at any horizon. */
enum { RECORD = 3 * D + 1, HEAD = 2 * D * D, BLOCK = EST_HORIZON + 1 };

/* Takes a reading into a summary. A record is a gain, D cosines, D sines and a scale. */
static HOT void replay(real *restrict summary, const real *record, const real *c, real y) {
    const real innovation = y - dot(summary, c, D);
    real rest = innovation * record[3 * D];
    add(summary, innovation, record, D);
    UNROLLED for (int j = 0; j < D; j++) {
        const real old = summary[D + j];
        summary[D + j] = record[D + j] * old + record[2 * D + j] * rest;
        rest = record[D + j] * rest - record[2 * D + j] * old;
    }
    summary[2 * D] += rest * rest;
}

/* Appends a stage to a stretch of this many. */
static HOT void extend(real *restrict summary, int length, const est_stage *stage) {
    move(summary, TRANSITION, stage->motion.drive);
    for (int k = 0; k < Q; k++) {
        const est_reading *reading = &stage->readings[k];
        replay(summary, PREFIX_RECORDS + (length * Q + k) * RECORD, reading->c, reading->y);
    }
}

/* Appends a later stretch, whose head is its F and then its L. */
static HOT void join(real *restrict summary, const real *records, const real *head,
                        const real *later) {
    UNROLLED for (int j = 0; j < D; j++) replay(summary, records + j * RECORD, head + (D + j) * D, later[D + j]);
    move(summary, head, later);
    summary[2 * D] += later[2 * D];
}

/* When a block ends, summarises its last stage, its last two, and so on. */
static APART void summarize_suffixes(est_t *e) {
    for (int n = 0; n < EST_HORIZON; n++) {
        real summary[EST_SUMMARY] = {0.0};
        extend(summary, 0, &e->stages[place_of(e, EST_HORIZON - 1 - n)]);
        if (n > 0) {
            join(summary, SUFFIX_RECORDS + n * D * RECORD, SUFFIX_HEADS + (n - 1) * HEAD,
                 e->suffixes + (n - 1) * EST_SUMMARY);
        }
        copy(e->suffixes + n * EST_SUMMARY, summary, EST_SUMMARY);
    }
}

/* Takes a belief through a stretch. Gives what its innovations add up to. */
static HOT real cross(est_belief *belief, const real *summary, const real *head, const real *noise) {
    real sum = summary[2 * D], gain[D];
    UNROLLED for (int j = 0; j < D; j++) {
        const scalar_innovation s = correct(belief, head + (D + j) * D, summary[D + j], 1.0, gain);
        sum += squared(s.innovation) * s.precision;
    }
    propagate(belief, head, summary, noise);
    return sum;
}

/* Filters the window row by row from the estimate before it, but for this many of its newest rows. Writes
 * what the innovations add up to. */
static APART int filter_window(const est_t *e, const est_stage *newest, int left_out, est_belief *belief,
                               real *sum) {
    nis_sum seen = {0.0, 0.0};
    int status = EST_OK;
//? window
    *belief = e->kept > 0 ? e->arrivals[e->oldest] : e->reported;
    for (int k = 0; k <= EST_HORIZON && k <= e->kept - left_out && status >= 0; k++) {
        status = filter(belief, k < e->kept ? &e->stages[place_of(e, k)] : newest, &seen);
    }
//? else
    (void)left_out;
    *belief = e->reported;
    status = filter(belief, newest, &seen);
//? end
    *sum = seen.sum > larger(seen.rounding, NEGLIGIBLE_NIS) ? seen.sum : 0.0;
    return status;
}

/* The same for a whole window, which ends with the prefix of this many rows. Gives the sum, or 0. */
static inline real summarize_window(const est_t *e, const est_stage *newest, const real *prefix, int length,
                                    est_belief *belief) {
    const real *head = PREFIX_HEADS + (length - 1) * HEAD, *noise = PREFIX_NOISES + (length - 1) * EST_FACTOR;
    real summary[EST_SUMMARY], sum = 0.0;
    if (e->has_suffixes && length < BLOCK) {
        copy(summary, e->suffixes + (BLOCK - length - 1) * EST_SUMMARY, EST_SUMMARY);
        join(summary, WINDOW_RECORDS + (length - 1) * D * RECORD, head, prefix);
        head = WINDOW_HEADS + (length - 1) * HEAD;
        noise = WINDOW_NOISES + (length - 1) * EST_FACTOR;
        *belief = e->arrivals[e->oldest];
    } else {
        copy(summary, prefix, EST_SUMMARY);
        if (filter_window(e, newest, length, belief, &sum) < 0) return 0.0;
    }
    return sum + cross(belief, summary, head, noise);
}

/* Moves the mean to the nearest point within the limits. The cheapest weights that move it by a shift
 * add shift shift' / sum to the covariance. */
static inline int constrain(est_belief *belief, real sum) {
    real shift[D];
    int is_feasible = sum > 0.0;
    copy(shift, belief->mean, D);
//? metric
    real root[D * D];
    for (int j = 0; j < D; j++) {
        const real scale = sqrt(belief->factor[PIVOT(j)]);
        for (int i = 0; i < D; i++) root[j * D + i] = scale * entry_of(belief->factor, i, j);
    }
    int moved = search(belief->mean, root);
    if (moved < 0) {
        /* A singular covariance may be unable to reach the limits. */
        is_feasible = 0;
        moved = project(belief->mean);
    }
//? else
    const int moved = project(belief->mean);
//? end
    if (moved <= 0) return moved;
    UNROLLED for (int i = 0; i < D; i++) shift[i] -= belief->mean[i];
    add_outer(belief->factor, sum > 0.0 ? 1.0 / sum : 1.0, shift);
    return is_feasible ? EST_CONSTRAINED : EST_FALLBACK;
}
