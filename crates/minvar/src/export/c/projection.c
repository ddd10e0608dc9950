//! Mirrors minvar-model/src/projection.rs and minvar-model/src/active_set.rs.
/* ---- The nearest point within the limits ---- */

/* Says whether that moved x by more than rounding. */
static inline int clamp(real *x) {
    int moved = 0;
    UNROLLED for (int i = 0; i < D; i++) {
        const real inside = within(x[i], LOWER[i], UPPER[i]);
        moved |= fabs(inside - x[i]) > FACE_ROUNDING * fabs(inside);
        x[i] = inside;
    }
    return moved;
}

/* The dual active-set method of Goldfarb and Idnani, for the shortest step that meets the faces.
 * The binding faces' unit normals are the orthonormal basis times a triangle. */
typedef struct {
    real step[D], normals[D * D], basis[D * D], triangle[D * D], multipliers[D], roundings[D];
    int faces[D], count;
} active_set;

/* Splits a unit normal into its shares of the first vectors of the basis, and a rest. Gives the
 * rest's square. The second round restores what cancelled in the first. */
static real split(const active_set *set, int count, const real *normal, real *shares, real *rest) {
    real left = 1.0;
    copy(rest, normal, D);
    clear(shares, D);
    for (int turn = 0; turn < 2 && (turn == 0 || left <= MOSTLY_CANCELLED); turn++) {
        for (int k = 0; k < D && k < count; k++) {
            const real share = dot(set->basis + k * D, rest, D);
            add(rest, -share, set->basis + k * D, D);
            shares[k] += share;
        }
        left = dot(rest, rest, D);
    }
    return left;
}

/* Makes entry k of the basis and the triangle from a split. */
static void extend_basis(active_set *set, int k, const real *shares, const real *rest, real left) {
    const real height = sqrt(left), scale = 1.0 / height;
    for (int i = 0; i < D; i++) set->basis[k * D + i] = rest[i] * scale;
    copy(set->triangle + k * D, shares, D);
    set->triangle[k * D + k] = height;
}

static void release(active_set *set, int position) {
    set->count--;
    for (int k = position; k < D - 1 && k < set->count; k++) {
        real shares[D], rest[D];
        set->faces[k] = set->faces[k + 1];
        set->multipliers[k] = set->multipliers[k + 1];
        set->roundings[k] = set->roundings[k + 1];
        copy(set->normals + k * D, set->normals + (k + 1) * D, D);
        const real left = split(set, k, set->normals + k * D, shares, rest);
        extend_basis(set, k, shares, rest, left);
    }
}

/* Moves the step onto a face that it violates, and releases faces whose multipliers reach zero.
 * Gives 1, or 0 if the violation is only rounding, or EST_STALLED if the faces conflict. */
static int enforce(active_set *set, int face, const real *normal, real violation, real rounding) {
    real multiplier = 0.0;
    for (int turn = 0; turn <= D; turn++) {
        real shares[D], rest[D], shift[D], inherited = 0.0;
        const real left = split(set, set->count, normal, shares, rest);
        const int is_free = set->count < D && left > DEPENDENT * DEPENDENT;
        real length = is_free ? violation / left : INFINITY;
        int released = -1;
        copy(shift, shares, D);
        for (int k = D - 1; k >= 0; k--) {
            if (k >= set->count) continue;
            shift[k] /= set->triangle[k * D + k];
            for (int i = 0; i < k; i++) shift[i] -= shift[k] * set->triangle[k * D + i];
            if (!is_free) inherited += set->roundings[k] * fabs(shift[k]);
            if (shift[k] > DEPENDENT && set->multipliers[k] < length * shift[k]) {
                length = set->multipliers[k] / shift[k];
                released = k;
            }
        }
        if (turn == 0 && violation <= rounding + INHERITED * inherited) return 0;
        if (!isfinite(length)) break;
        if (is_free) {
            add(set->step, -length, rest, D);
            violation -= length * left;
        }
        for (int k = 0; k < D && k < set->count; k++) {
            set->multipliers[k] = larger(set->multipliers[k] - length * shift[k], 0.0);
        }
        multiplier += length;
        if (released < 0) {
            const int k = set->count++;
            set->faces[k] = face;
            set->multipliers[k] = multiplier;
            set->roundings[k] = rounding;
            copy(set->normals + k * D, normal, D);
            extend_basis(set, k, shares, rest, left);
            return 1;
        }
        release(set, released);
    }
    return EST_STALLED;
}

/* By how much x violates a face, and how much of that could be rounding. */
static inline real violation_of(int face, const real *x, real *rounding) {
    const real *row = FACES + face * (D + 1);
    real terms = fabs(row[D]);
    UNROLLED for (int i = 0; i < D; i++) terms += fabs(row[i] * x[i]);
    *rounding = FACE_ROUNDING * terms;
    return dot(row, x, D) - row[D];
}

/* A face's normal in the step's own coordinates, of length 1. Gives the length that it had. */
static real normal_of(int face, const real *root, real *normal) {
    const real *row = FACES + face * (D + 1);
    copy(normal, row, D);
    if (!root) return 1.0;
    for (int j = 0; j < D; j++) {
        real terms = 0.0;
        for (int i = 0; i < D; i++) terms += fabs(row[i] * root[j * D + i]);
        normal[j] = dot(row, root + j * D, D);
        if (fabs(normal[j]) <= FACE_ROUNDING * terms) normal[j] = 0.0;
    }
    const real length = sqrt(dot(normal, normal, D));
    for (int j = 0; j < D && length > 0.0; j++) normal[j] /= length;
    return length;
}

/* Moves x to the point x + root step with the shortest step. The root is stored by columns, and
 * null is the identity. Gives whether x moved, or EST_STALLED and leaves it. */
static APART int search(real *x, const real *root) {
    active_set set = {0};
    real point[D], rounding;
    unsigned char is_met[FACE_COUNT] = {0};
    copy(point, x, D);
    for (long change = 0; change < MOST_CHANGES; change++) {
        real most = 0.0, normal[D];
        int worst = -1;
        for (int face = 0; face < FACE_COUNT; face++) {
            const real violation = violation_of(face, point, &rounding);
            if (!is_met[face] && violation - rounding > most) {
                most = violation - rounding;
                worst = face;
            }
        }
        if (worst < 0) {
            copy(x, point, D);
            clamp(x);
            return set.count > 0;
        }
        const real length = normal_of(worst, root, normal);
        const real start = violation_of(worst, x, &rounding);
        int outcome = start > rounding ? EST_STALLED : 0;
        if (length > 0.0) {
            rounding = rounding / length + STEP_ROUNDING * sqrt(dot(set.step, set.step, D));
            outcome = enforce(&set, worst, normal, dot(normal, set.step, D) + start / length, rounding);
        }
        if (outcome < 0 || (root && dot(set.step, set.step, D) > FARTHEST * FARTHEST)) break;
        if (outcome > 0) {
            for (int face = 0; face < FACE_COUNT; face++) is_met[face] = 0;
            for (int k = 0; k < D && k < set.count; k++) is_met[set.faces[k]] = 1;
            copy(point, x, D);
            if (!root) add(point, 1.0, set.step, D);
            for (int j = 0; j < D && root; j++) add(point, set.step[j], root + j * D, D);
        }
        is_met[worst] = 1;
    }
    return EST_STALLED;
}

/* The same for the nearest point as a ruler measures. */
static inline int project(real *x) {
//? polytope
    return search(x, 0);
//? else
    return clamp(x);
//? end
}
