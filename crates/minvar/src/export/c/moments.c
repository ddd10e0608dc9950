//! Mirrors minvar-kernel/src/moments.rs and minvar/src/estimators/saturating/overshoot.rs.
/* ---- Parts of a standard normal ---- */

/* Its mass is scale exp(exponent), which cannot underflow. The depth is the mean's distance from the
 * nearer edge, with all its digits. */
typedef struct {
    real scale, exponent, mean, depth, variance;
} part;

/* Of degree 10, by Estrin's scheme. */
static HOT real polynomial(const real *c, real t) {
    const real t2 = t * t, t4 = t2 * t2;
    const real low = c[0] + c[1] * t + (c[2] + c[3] * t) * t2;
    const real middle = c[4] + c[5] * t + (c[6] + c[7] * t) * t2;
    return low + middle * t4 + (c[8] + c[9] * t + c[10] * t2) * (t4 * t4);
}

/* The part above a finite edge. The tail beyond t has the mean t + 1 / (t + over / under). */
static HOT part beyond(real edge) {
    const real t = fabs(edge);
    part p = {1.0, 0.0, 0.0, 0.0, 1.0};
    p.depth = t;
    if (edge < 0.0 && t * t > 2.0 * NO_DENSITY) return p;
    const real over = t < FAR_TAIL ? polynomial(TAIL_FRACTION, t) : 2.0 / (t + 3.0 / (t + 4.0 / t));
    const real under = t < FAR_TAIL ? polynomial(TAIL_FRACTION + 11, t) : 1.0;
    const real sum = t * under + over, scale = PEAK_DENSITY * sum / (t * sum + under);
    if (edge >= 0.0) {
        p.scale = scale;
        p.exponent = -0.5 * t * t;
        p.depth = under / sum;
        p.mean = t + p.depth;
        p.variance = p.depth * (over / under - p.depth);
    } else {
        const real density = exp(-0.5 * t * t);
        p.scale = 1.0 - density * scale;
        p.mean = PEAK_DENSITY * density / p.scale;
        p.depth = p.mean + t;
        p.variance = 1.0 - p.mean * p.depth;
    }
    return p;
}

/* Takes what lies above the high edge from the part above the low one, and then gives its mean a sign. */
static APART void cut_off(part *p, real low, real high, real side) {
    const part rest = beyond(high);
    const real peak = larger(low, 0.0), width = high - low;
    const real lost = rest.scale / p->scale * exp(-0.5 * (high - peak) * (high + peak));
    if (lost < 0.5) {
        const real kept = 1.0 - lost, apart = width + rest.depth - p->depth;
        const real shift = lost / kept * apart;
        p->scale *= kept;
        p->mean = side * (p->mean - shift);
        p->depth -= shift;
        p->variance = (p->variance - lost * rest.variance - shift * apart) / kept;
        return;
    }
    /* In a sliver that difference cancels, but the density is nearly flat. */
    real mass = 0.0, first = 0.0, second = 0.0;
    for (int k = 0; k < NODE_COUNT; k++) {
        const real node = QUADRATURE[2 * k];
        const real weight = QUADRATURE[2 * k + 1] * exp(-node * width * (low + 0.5 * node * width));
        mass += weight;
        first += weight * node;
        second += weight * node * node;
    }
    p->scale = PEAK_DENSITY * width * mass;
    p->exponent = -0.5 * low * low;
    p->depth = width * (first / mass);
    p->mean = side * (low + p->depth);
    p->variance = width * width * (second / mass - squared(first / mass));
}

/* Writes the part between two edges, of which one may be infinite. */
static HOT void between(real lower, real upper, part *p) {
    const real side = lower + upper < 0.0 ? -1.0 : 1.0;
    const real low = side < 0.0 ? -upper : lower, high = side < 0.0 ? -lower : upper;
    const real peak = larger(low, 0.0);
    *p = beyond(low);
    if ((high - peak) * (high + peak) < 2.0 * NO_DENSITY) cut_off(p, low, high, side);
    else p->mean *= side;
}

/* A free state overshoots an edge by z, and the sensors see it without that. The posterior is a mixture:
 * one part inside, and one on each edge. These are its mass, the moments of z and of the place w where
 * the state comes to lie, in deviations of a Kalman update, and the probability of resting on an edge.
 * As w is certain on an edge, a state that is pressed against one loses no digits to cancelling. */
typedef struct {
    real scale, exponent, w, z, ww, wz, zz, resting;
} mixture;

/* A Kalman update along a normal, in its deviations. */
typedef struct {
    real lower, upper;       /* The edges, from its mean. */
    real kept;               /* The share of a shift that it would not take up. */
    real score, information; /* The innovations' evidence for such a shift, and its variance. */
} outlook;

/* Where z is cut off at the edge on the side 1 or -1, in its deviations, or NaN if no mass is there. */
static inline real cut_at(const outlook *s, real side, real spread) {
    const real distance = side > 0.0 ? s->upper : -s->lower;
    const real edge = (s->kept * distance + side * s->score) * spread;
    const int is_empty = distance > NO_MASS && squared(smaller(edge, 0.0)) - squared(distance) < -squared(NO_MASS);
    return distance == INFINITY || is_empty ? NAN : edge;
}

/* Adds the part that rests on that edge. */
static APART void add_edge(mixture *m, const outlook *s, real side, real spread, real edge) {
    const part p = beyond(edge);
    const real distance = side > 0.0 ? s->upper : -s->lower;
    const real outside = smaller(smaller(s->upper, -s->lower), 0.0);
    const real exponent = 0.5 * (squared(smaller(edge, 0.0)) - (distance - outside) * (distance + outside));
    const real ratio = exp(-fabs(m->exponent - exponent));
    const real old = m->exponent < exponent ? m->scale * ratio : m->scale;
    const real added = m->exponent < exponent ? spread * p.scale : spread * p.scale * ratio;
    const real a = old / (old + added), b = added / (old + added);
    const real w = side * distance, z = side * spread * p.depth, dw = w - m->w, dz = z - m->z;
    m->scale = old + added;
    m->exponent = larger(m->exponent, exponent);
    m->w = a * m->w + b * w;
    m->z = a * m->z + b * z;
    m->ww = a * m->ww + a * b * dw * dw;
    m->wz = a * m->wz + a * b * dw * dz;
    m->zz = a * m->zz + b * spread * spread * p.variance + a * b * dz * dz;
    m->resting = a * m->resting + b;
}

/* Writes the posterior. Gives 0 if neither edge has any mass. Far outside, all exponents have a large
 * part in common, which would swamp their differences, and so is left out. */
static inline int posterior(const outlook *s, mixture *m) {
    const real spread = 1.0 / sqrt(s->kept * s->kept + s->information);
    const real above = cut_at(s, 1.0, spread), below = cut_at(s, -1.0, spread);
    if (isnan(above) && isnan(below)) return 0;
    part inside;
    between(s->lower, s->upper, &inside);
    m->scale = inside.scale;
    m->exponent = s->lower > 0.0 || s->upper < 0.0 ? 0.0 : inside.exponent;
    m->w = inside.mean;
    m->ww = inside.variance;
    m->z = m->wz = m->zz = m->resting = 0.0;
    if (!isnan(above)) add_edge(m, s, 1.0, spread, above);
    if (!isnan(below)) add_edge(m, s, -1.0, spread, below);
    return 1;
}
