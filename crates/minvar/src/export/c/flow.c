//! Mirrors minvar-model/src/flow and minvar-model/src/discretize.rs.
/* ---- From rates to one step ----
 *
 * With the rates f and their slopes J, three things move together, as one path of numbers:
 *     x' = f(x)      F' = J F      S' = J S + S J' + Q      from F = I and S = 0. */

//? compensated
/* The change of x is summed beside it, as x itself may round that away. */
enum { AT_F = D, AT_S = D + D * D, AT_CHANGE = D + 2 * D * D, PATH = AT_CHANGE + D };
//? else
enum { AT_F = D, AT_S = D + D * D, PATH = D + 2 * D * D };
//? end

/* The exact step of linear rates: change = exp(J dt) - I, hold = the integral of exp(J t), and S.
 * They are summed over a short step, which is then doubled. */
static APART int solve_linear(const real *j, real dt, real *change, real *hold, real *noise) {
    real term[D * D], product[D * D], size = 4.0 * sqrt(dot(j, j, D * D)) * dt;
    int doublings = 0;
    for (; doublings < MOST_DOUBLINGS && size > 1.0; doublings++) {
        size *= 0.5;
        dt *= 0.5;
    }
    if (!(size <= 1.0)) return EST_NOT_FINITE;
    for (int i = 0; i < D * D; i++) {
        hold[i] = change[i] = IDENTITY[i] * dt;
        noise[i] = term[i] = NOISE_RATE[i] * dt;
    }
    for (int k = 2; k <= SERIES_TERMS; k++) {
        const real scale = dt / (real)k;
        multiply(product, j, change);
        for (int i = 0; i < D * D; i++) hold[i] += change[i] = scale * product[i];
        multiply(product, j, term);
        for (int i = 0; i < D; i++) {
            for (int n = 0; n < D; n++) {
                noise[i * D + n] += term[i * D + n] = scale * (product[i * D + n] + product[n * D + i]);
            }
        }
    }
    multiply(change, j, hold);
    for (int k = 0; k < MOST_DOUBLINGS && k < doublings; k++) {
        for (int i = 0; i < D * D; i++) term[i] = IDENTITY[i] + change[i];
        multiply(product, term, hold);
        add(hold, 1.0, product, D * D);
        multiply(product, term, change);
        add(change, 1.0, product, D * D);
        multiply(product, term, noise);
        for (int i = 0; i < D; i++) {
            for (int n = 0; n < D; n++) noise[i * D + n] += dot(product + i * D, term + n * D, D);
        }
    }
    const int is_sound = are_finite(change, D * D) && are_finite(hold, D * D);
    return is_sound && are_finite(noise, D * D) ? EST_OK : EST_NOT_FINITE;
}

/* Writes the rate of a path at this time, and J there. */
static int rate_of(context *at, real t, const real *path, real *restrict rate, real *j) {
    at->t = t;
    const int status = tangent(at, path, rate, j);
    if (status < 0) return status;
//? compensated
    copy(rate + AT_CHANGE, rate, D);
//? end
    multiply(rate + AT_F, j, path + AT_F);
    multiply(rate + AT_S, j, path + AT_S);
    UNROLLED for (int i = 0; i < D; i++) {
        UNROLLED for (int k = 0; k <= i; k++) {
            const real sum = rate[AT_S + i * D + k] + rate[AT_S + k * D + i] + NOISE_RATE[i * D + k];
            rate[AT_S + i * D + k] = sum;
            rate[AT_S + k * D + i] = sum;
        }
    }
    return EST_OK;
}

/* Classical Runge-Kutta steps. */
static int fixed_steps(context *at, real length, real *path) {
    const real start = at->t, step = length / (real)INTEGRATION_STEPS;
    for (long n = 0; n < INTEGRATION_STEPS; n++) {
        real trial[PATH], rate[PATH], sum[PATH], j[D * D];
        copy(trial, path, PATH);
        clear(sum, PATH);
        for (int k = 0; k < 4; k++) {
            const real behind = k == 0 ? 0.0 : k < 3 ? 0.5 * step : step, ahead = k < 2 ? 0.5 * step : step;
            const int status = rate_of(at, start + ((real)n * step + behind), trial, rate, j);
            if (status < 0) return status;
            add(sum, k == 1 || k == 2 ? 2.0 : 1.0, rate, PATH);
            for (int i = 0; i < PATH; i++) trial[i] = path[i] + ahead * rate[i];
        }
        add(path, step / 6.0, sum, PATH);
    }
    return EST_OK;
}

/* A step that is being tried: where it leads, and its error. */
typedef struct {
    real end[PATH], error[PATH], stages[7 * PATH], j[D * D];
} attempt;

/* Dormand and Prince's step. The first stage must be there, and the last is the next step's first. */
static int try_explicit(context *at, real t, real step, const real *path, attempt *tried) {
    for (int k = 0; k < 6; k++) {
        copy(tried->end, path, PATH);
        for (int n = 0; n <= k; n++) {
            add(tried->end, step * STAGE_WEIGHTS[6 * k + n], tried->stages + n * PATH, PATH);
        }
        const int status = rate_of(at, t + STAGE_TIMES[k] * step, tried->end,
                                   tried->stages + (k + 1) * PATH, tried->j);
        if (status < 0) return status;
    }
    clear(tried->error, PATH);
    for (int n = 0; n < 7; n++) add(tried->error, step * ERROR_WEIGHTS[n], tried->stages + n * PATH, PATH);
    return EST_OK;
}

/* The rates' tangent at a point, and its exact step. */
typedef struct {
    real point[D], value[D], j[D * D], change[D * D], hold[D * D], noise[D * D];
} frozen;

static int freeze(context *at, real t, const real *x, real step, frozen *f) {
    at->t = t;
    copy(f->point, x, D);
    const int status = tangent(at, x, f->value, f->j);
    return status < 0 ? status : solve_linear(f->j, step, f->change, f->hold, f->noise);
}

/* Writes how far its step takes x. */
static void shift_of(const frozen *f, const real *x, real *shift) {
    real rate[D];
    for (int i = 0; i < D; i++) rate[i] = x[i] - f->point[i];
    move(rate, f->j, f->value);
    for (int i = 0; i < D; i++) shift[i] = dot(f->hold + i * D, rate, D);
}

static void carry_matrix(const frozen *f, real *matrix) {
    real product[D * D];
    multiply(product, f->change, matrix);
    add(matrix, 1.0, product, D * D);
}

static void carry_path(const frozen *f, real *path) {
    real shift[D];
    shift_of(f, path, shift);
    add(path, 1.0, shift, D);
//? compensated
    add(path + AT_CHANGE, 1.0, shift, D);
//? end
    carry_matrix(f, path + AT_F);
    carry_matrix(f, path + AT_S);
    transpose(path + AT_S);
    carry_matrix(f, path + AT_S);
    add(path + AT_S, 1.0, f->noise, D * D);
}

/* For stiff rates. Tangents at evenly spaced nodes each hold for half a spacing either way, and the
 * results for one to five spacings are extrapolated to none. A last resort takes only one tangent. */
static APART int try_exponential(context *at, real t, real step, int is_last_resort,
                                 const real *path, attempt *tried) {
    real *own = tried->stages, next[D];
    frozen f;
    copy(tried->end, path, PATH);
    clear(tried->error, PATH);
    if (is_last_resort) {
        const int status = freeze(at, t, path, step, &f);
        if (status >= 0) carry_path(&f, tried->end);
        return status;
    }
    for (int spacings = 1; spacings <= 5; spacings++) {
        const real spacing = step / (real)spacings, *weights = EXTRAPOLATION + 2 * (spacings - 1);
        copy(own, path, PATH);
        copy(next, path, D);
        for (int node = 0; node <= spacings; node++) {
            const int status = freeze(at, t + (real)node * spacing, next, 0.5 * spacing, &f);
            if (status < 0) return status;
            if (node > 0) carry_path(&f, own);
            if (node < spacings) {
                carry_path(&f, own);
                shift_of(&f, own, next);
                add(next, 1.0, own, D);
            }
        }
        add(own, -1.0, path, PATH);
        add(tried->end, weights[0], own, PATH);
        add(tried->error, weights[0] - weights[1], own, PATH);
    }
    return EST_OK;
}

/* About the largest eigenvalue of J, whatever the states' units. */
static real pace_of(const real *j) {
    real sum = 0.0;
    for (int i = 0; i < D; i++) {
        for (int k = 0; k < D; k++) sum += fabs(j[i * D + k] * j[k * D + i]);
    }
    return sqrt(sum);
}

/* The variance that a path's F carries into a state. */
static real carried_into(const context *at, const real *path, int state) {
    real sum = 0.0;
    for (int k = 0; k < D; k++) sum += squared(path[AT_F + state * D + k]) * at->variances[k];
    return sum;
}

static inline real worse(real worst, real error, real allowed) {
    return larger(fabs(error) / larger(allowed, LEAST_NORMAL), worst);
}

/* A step's error over what is allowed. That of F and S is held against the deviations that they
 * predict, and that of a state against its size, or its change and deviation if those are less. */
static real error_of(const context *at, const real *start, const real *path, const attempt *tried,
                     int is_stiff) {
    const real slack = at->met_cusp ? AT_CUSP : 0.0, *end = tried->end, *error = tried->error;
    const real coarse = slack + (is_stiff ? larger(TOLERANCE, STIFF_FLOOR) : TOLERANCE);
    const real rounding = is_stiff ? STIFF_ROUNDING : PATH_ROUNDING;
    real sd[D], worst = 0.0;
    for (int i = 0; i < D; i++) {
        const real added = fabs(end[AT_S + i * (D + 1)]), size = larger(fabs(end[i]), fabs(path[i]));
        sd[i] = sqrt(carried_into(at, end, i) + added + FADED * FADED * at->variances[i]);
        const real scale = smaller(size + FADED * sd[i], fabs(end[i] - start[i]) + sd[i]);
        worst = worse(worst, error[i], TOLERANCE * scale + rounding * size + slack * sd[i]);
        worst = worse(worst, sqrt(carried_into(at, error, i)), coarse * sd[i]);
        worst = worse(worst, error[AT_F + i * (D + 1)], coarse * larger(fabs(end[AT_F + i * (D + 1)]), 1.0));
        for (int k = 0; k <= i; k++) worst = worse(worst, error[AT_S + i * D + k], coarse * sd[i] * sd[k]);
    }
    return worst;
}

/* Steps that keep their error below the tolerance. */
static int controlled_steps(context *at, real length, real *path) {
    const real t = at->t, shortest = LEAST_STEP * length, longest = length / FEWEST_STEPS;
    real start[D], done = 0.0;
    attempt tried;
    clear(tried.j, D * D);
    int is_stiff = 0, status = rate_of(at, t, path, tried.stages, tried.j);
    if (status < 0) return status;
    real pace = pace_of(tried.j), step = smaller(0.5 / pace, length);
    long stiff_steps = 0;
    copy(start, path, D);
    for (long effort = 0; effort < MOST_STEPS; effort += is_stiff ? STIFF_EFFORT : 1) {
        const real left = length - done;
        const int met_before = at->met_cusp;
        if (!is_stiff && pace * left > STIFF && (stiff_steps == 0 || pace * step > STABLE)) {
            is_stiff = 1;
            step = left;
        }
        step = smaller(step, longest);
        step = 1.05 * step >= left ? left : smaller(larger(step, shortest), left);
        at->met_cusp = 0;
        status = is_stiff ? try_exponential(at, t + done, step, step <= shortest, path, &tried)
                          : try_explicit(at, t + done, step, path, &tried);
        if (status >= 0 && !are_finite(tried.end, PATH)) status = EST_NOT_FINITE;
        if (status < 0 && step <= shortest) return status;
        /* A step that is too long can leave the equations' domain. */
        const real error = status < 0 ? INFINITY : error_of(at, start, path, &tried, is_stiff);
        at->met_cusp |= met_before;
        if (error <= 1.0 || step <= shortest) {
            copy(path, tried.end, PATH);
            if (step == left) return EST_OK;
            done += step;
            if (!is_stiff) {
                copy(tried.stages, tried.stages + 6 * PATH, PATH);
                pace = pace_of(tried.j);
            } else if (++stiff_steps % STIFF_REVIEW == 0) {
                /* Explicit steps take over if it is accuracy that keeps these short. */
                status = rate_of(at, t + done, path, tried.stages, tried.j);
                if (status < 0) return status;
                pace = pace_of(tried.j);
                is_stiff = pace * step > 0.5 * STABLE;
            }
        }
        step *= within(0.9 * pow(error, -0.2), 0.2, 5.0);
    }
    return EST_STALLED;
}

/* Integrates from x. Writes the motion's transition and noise, and where it ends. */
//? compensated
static APART int integrate(context *at, const real *x, real length, est_motion *motion, real *end,
                           real *change) {
//? else
static APART int integrate(context *at, const real *x, real length, est_motion *motion, real *end) {
//? end
    real path[PATH];
    copy(path, x, D);
    copy(path + AT_F, IDENTITY, D * D);
    clear(path + AT_S, PATH - AT_S);
    at->steep = STABLE / length;
//? fixed_steps
    at->stable = STABLE * (real)INTEGRATION_STEPS / length;
    const int status = fixed_steps(at, length, path);
//? else
    const int status = controlled_steps(at, length, path);
//? end
    if (status < 0) return status;
//? inside
    /* A state comes to rest at a cusp from any start nearby, so the secant's error counts as noise. */
    for (int i = 0; i < D && at->met_cusp; i++) {
        real bound;
        if (is_near_bound(at, i, path[i], &bound)) {
            const real kept = within(fabs(path[AT_F + i * (D + 1)]), AT_CUSP, 0.5);
            path[AT_S + i * (D + 1)] += kept * kept * at->variances[i];
        }
    }
//? end
    if (!are_finite(path, PATH)) return EST_NOT_FINITE;
    copy(end, path, D);
//? compensated
    copy(change, path + AT_CHANGE, D);
//? end
    copy(motion->transition, path + AT_F, D * D);
    factorize(motion->noise, path + AT_S);
    return EST_OK;
}
