//! Mirrors minvar-kernel/src/dense.rs and minvar-model/src/angles.rs.
/* ---- Numbers and vectors ---- */

/* These two give b if a is NaN. */
static inline real larger(real a, real b) {
    return a > b ? a : b;
}

static inline real smaller(real a, real b) {
    return a < b ? a : b;
}

static inline real within(real x, real low, real high) {
    return x < low ? low : x > high ? high : x;
}

static inline real squared(real x) {
    return x * x;
}

static inline real reciprocal(real variance) {
    return variance > TINY ? 1.0 / variance : 0.0;
}

/* Gives sum + change, and writes what rounding held back of the change. Being volatile, the steps
 * survive flags that let a compiler regroup sums, which would make that zero. */
static inline real add_compensated(real sum, real change, real *owed) {
    volatile real stored = change;
    const real wanted = stored;
    stored = sum + wanted;
    const real end = stored;
    stored = end - sum;
    *owed = wanted - stored;
    return end;
}

static HOT real dot(const real *a, const real *b, int n) {
    real sum = a[0] * b[0];
    UNROLLED for (int i = 1; i < n; i++) sum += a[i] * b[i];
    return sum;
}

/* One row of B u or D u. An input that the row does not use may be missing. */
static inline real dot_inputs(const real *row, const real *u) {
    real sum = 0.0;
    for (int k = 0; k < M; k++) {
        if (row[k] != 0.0) sum += row[k] * u[k];
    }
    return sum;
}

/* y += a x. */
static HOT void add(real *y, real a, const real *x, int n) {
    UNROLLED for (int i = 0; i < n; i++) y[i] += a * x[i];
}

static inline void copy(real *to, const real *from, int n) {
    UNROLLED for (int i = 0; i < n; i++) to[i] = from[i];
}

static inline void clear(real *x, int n) {
    UNROLLED for (int i = 0; i < n; i++) x[i] = 0.0;
}

static HOT int are_finite(const real *x, int n) {
    real zero = 0.0;
    UNROLLED for (int i = 0; i < n; i++) zero += x[i] * 0.0;
    return !isnan(zero);
}

/* out = a b, for square matrices. */
static HOT void multiply(real *restrict out, const real *a, const real *b) {
    UNROLLED for (int i = 0; i < D; i++) {
        UNROLLED for (int j = 0; j < D; j++) {
            real sum = a[i * D] * b[j];
            UNROLLED for (int k = 1; k < D; k++) sum += a[i * D + k] * b[k * D + j];
            out[i * D + j] = sum;
        }
    }
}

static void transpose(real *matrix) {
    for (int i = 0; i < D; i++) {
        for (int j = 0; j < i; j++) {
            const real entry = matrix[i * D + j];
            matrix[i * D + j] = matrix[j * D + i];
            matrix[j * D + i] = entry;
        }
    }
}

/* x = a x + offset. */
static HOT void move(real *x, const real *a, const real *offset) {
    real next[D];
    UNROLLED for (int i = 0; i < D; i++) next[i] = dot(a + i * D, x, D) + offset[i];
    copy(x, next, D);
}

/* The whole turns in a difference. A range with equal ends is not that of an angle. */
static real whole_turns(real difference, const real *range) {
    const real turn = range[1] - range[0];
    return turn > 0.0 ? round(difference / turn) * turn : 0.0;
}

/* Brings each state that is an angle into its range. */
static void wrap(real *x) {
    for (int i = 0; i < D; i++) {
        const real low = STATE_RANGES[2 * i], high = STATE_RANGES[2 * i + 1];
        if (low < high && (x[i] < low || x[i] >= high)) {
            const real rest = fmod(x[i] - low, high - low);
            x[i] = low + (rest < 0.0 ? rest + (high - low) : rest);
            if (x[i] >= high) x[i] = low;
        }
    }
}
