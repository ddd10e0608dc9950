//! Mirrors minvar-equations/src/operation.rs and minvar-equations/src/table.rs.
/* ---- The equations. No operation hides a NaN. ---- */

static inline real unless_nan(real a, real b, real value) {
    return isnan(a) || isnan(b) ? NAN : value;
}

static inline real power(real a, real b) {
    return unless_nan(a, b, pow(a, b));
}

/* A product that is 0 if its second factor is, even beside an infinite first. */
static inline real chain(real a, real b) {
    return b == 0.0 ? 0.0 : a * b;
}

static inline real sign(real a) {
    return a > 0.0 ? 1.0 : a < 0.0 ? -1.0 : a;
}

static inline real minimum(real a, real b) {
    return unless_nan(a, b, smaller(a, b));
}

static inline real maximum(real a, real b) {
    return unless_nan(a, b, larger(a, b));
}

static inline real hypotenuse(real a, real b) {
    return unless_nan(a, b, hypot(a, b));
}

static inline real is_less(real a, real b) {
    return unless_nan(a, b, a < b ? 1.0 : 0.0);
}

static inline real is_at_most(real a, real b) {
    return unless_nan(a, b, a <= b ? 1.0 : 0.0);
}

static inline real is_equal(real a, real b) {
    return unless_nan(a, b, a == b ? 1.0 : 0.0);
}

static inline real choose(real condition, real a, real b) {
    return isnan(condition) ? condition : condition == 0.0 ? b : a;
}

/* A table's value, and its slope along each axis. */
typedef struct {
    real value, first, second;
} lookup;

/* The segment of an axis that holds a value. The end segments go on. */
static int locate(const real *axis, int points, real value) {
    int low = 0, high = points - 1;
    for (int halving = 0; halving < 32 && high - low > 1; halving++) {
        const int middle = low + (high - low) / 2;
        if (axis[middle] <= value) low = middle;
        else high = middle;
    }
    return low;
}

static lookup curve(const real *x, int points, const real *values, real v) {
    const int i = locate(x, points, v);
    const real slope = (values[i + 1] - values[i]) / (x[i + 1] - x[i]);
    const lookup found = {values[i] + (v - x[i]) * slope, slope, 0.0};
    return found;
}

static lookup surface(const real *x, int rows, const real *y, int columns, const real *values,
                      real v, real w) {
    const int i = locate(x, rows, v);
    const lookup low = curve(y, columns, values + i * columns, w);
    const lookup high = curve(y, columns, values + (i + 1) * columns, w);
    const real width = x[i + 1] - x[i], across = (v - x[i]) / width, rise = high.value - low.value;
    const lookup found = {low.value + across * rise, rise / width,
                          low.first + across * (high.first - low.first)};
    return found;
}
