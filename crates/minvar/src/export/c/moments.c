/* ---- Parts of a standard normal ---- */

/* Its mass is scale exp(exponent), which cannot underflow. The depth is the mean's distance from the
 * nearer edge, with all its digits. */
typedef struct {
    real scale, exponent, mean, depth, variance;
} part;

/* Of degree 10, by Estrin's scheme. */
static inline real polynomial(const real *c, real t) {
    const real t2 = t * t, t4 = t2 * t2;
    const real low = c[0] + c[1] * t + (c[2] + c[3] * t) * t2;
    const real middle = c[4] + c[5] * t + (c[6] + c[7] * t) * t2;
    return low + middle * t4 + (c[8] + c[9] * t + c[10] * t2) * (t4 * t4);
}

/* The part above a finite edge. The tail beyond t has the mean t + 1 / (t + over / under). */
static inline part beyond(real edge) {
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

/* Takes what lies above the high edge from the part above the low one. */
static APART void cut_off(part *p, real low, real high) {
    const part rest = beyond(high);
    const real peak = larger(low, 0.0), width = high - low;
    const real lost = rest.scale / p->scale * exp(-0.5 * (high - peak) * (high + peak));
    if (lost < 0.5) {
        const real kept = 1.0 - lost, apart = width + rest.depth - p->depth;
        const real shift = lost / kept * apart;
        p->scale *= kept;
        p->mean -= shift;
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
    p->mean = low + p->depth;
    p->variance = width * width * (second / mass - square(first / mass));
}

/* The part between two edges, of which one may be infinite. */
static inline part between(real lower, real upper) {
    const int is_flipped = lower + upper < 0.0;
    const real low = is_flipped ? -upper : lower, high = is_flipped ? -lower : upper;
    const real peak = larger(low, 0.0);
    part p = beyond(low);
    if ((high - peak) * (high + peak) < 2.0 * NO_DENSITY) cut_off(&p, low, high);
    if (is_flipped) p.mean = -p.mean;
    return p;
}

/* A free state x overshoots an edge by z, and the sensors see x - z. The posterior is a mixture: one
 * part inside, and one on each edge. These are its mass and moments, in deviations of a Kalman
 * update, and the probability of resting on an edge. */
typedef struct {
    real scale, exponent, x, z, xx, xz, zz, resting;
} mixture;

/* Of a shift along the normal: the share that the update would not take up, the innovations'
 * evidence for it, and the variance of that evidence. */
typedef struct {
    real kept, score, information;
} shift_evidence;

/* Adds the part that rests on the edge at this distance, on the side 1 or -1. Its mass
 * has this exponent. */
static inline void add_edge(mixture *m, const shift_evidence *s, real side, real distance,
                            real spread, real cut, real exponent) {
    const part p = beyond(cut);
    const real z = spread * p.depth, zz = spread * spread * p.variance;
    /* These two are equal, but the first cancels far past the edge. */
    const real pull = distance * s->information - s->kept * side * s->score;
    const real x = cut >= 0.0 ? distance + s->kept * z : spread * (s->kept * p.mean + spread * pull);
    const real ratio = exp(-fabs(m->exponent - exponent));
    const real old = m->exponent < exponent ? m->scale * ratio : m->scale;
    const real added = m->exponent < exponent ? spread * p.scale : spread * p.scale * ratio;
    const real a = old / (old + added), b = added / (old + added);
    const real dx = side * x - m->x, dz = side * z - m->z;
    m->scale = old + added;
    m->exponent = larger(m->exponent, exponent);
    m->x = a * m->x + b * side * x;
    m->z = a * m->z + b * side * z;
    m->xx = a * m->xx + b * s->kept * s->kept * zz + a * b * dx * dx;
    m->xz = a * m->xz + b * s->kept * zz + a * b * dx * dz;
    m->zz = a * m->zz + b * zz + a * b * dz * dz;
    m->resting = a * m->resting + b;
}

/* Writes the posterior for edges this far from the update's mean. Gives 0 if neither has any mass. */
static APART int posterior(real lower, real upper, const shift_evidence *s, mixture *m) {
    const real spread = 1.0 / sqrt(s->kept * s->kept + s->information);
    real side = upper < -lower ? 1.0 : -1.0;
    /* Far outside, the exponents have a large part in common, which would swamp their difference. */
    const real outside = smaller(smaller(upper, -lower), 0.0);
    int found = 0;
    for (int edge = 0; edge < 2; edge++, side = -side) {
        const real distance = side > 0.0 ? upper : -lower;
        if (distance == INFINITY) continue;
        const real cut = (s->kept * distance + side * s->score) * spread;
        if (distance > NO_MASS && square(smaller(cut, 0.0)) - square(distance) < -square(NO_MASS)) continue;
        if (!found) {
            const part inside = between(lower, upper);
            const mixture first = {inside.scale, outside < 0.0 ? 0.0 : inside.exponent, inside.mean,
                                   0.0, inside.variance, 0.0, 0.0, 0.0};
            *m = first;
            found = 1;
        }
        const real exponent = 0.5 * (square(smaller(cut, 0.0)) - (distance - outside) * (distance + outside));
        add_edge(m, s, side, distance, spread, cut, exponent);
    }
    return found;
}
