//! Mirrors minvar/src/faults.
/* ---- The gate ----
 *
 * A reading is an outlier if its normalised innovation squared (NIS) is above NIS_THRESHOLD. The
 * prediction is that of a Kalman filter beside the estimator: beside an estimate that a limit has moved,
 * good readings would look like outliers. A sensor's state counts its outliers in a row. After PATIENCE
 * of them it is accepted, unless another sensor contradicts it. */

enum { CONSISTENT = 0, ACCEPTED = PATIENCE + 1, CONTRADICTED = PATIENCE + 2 };

static inline real innovation_of(const est_belief *belief, const est_reading *reading) {
    return reading->y - dot(belief->mean, reading->c, D);
}

static inline real variance_of(const est_belief *belief, const est_reading *reading) {
    return variance_along(belief->factor, reading->c) + reading->noise;
}

/* A row before the gate. */
typedef struct {
    const est_gate *before;
    est_gate *gate; /* Its belief is the prediction. */
    est_reading readings[Q];
    int is_outlier[Q];
} test_row;

/* A missing reading fits nothing. */
static int fits(const est_belief *belief, const est_reading *reading) {
    const real variance = variance_of(belief, reading);
    return squared(innovation_of(belief, reading)) <= CONTRADICTION * variance && isfinite(variance);
}

/* Whether a reading of this sensor would tell two beliefs apart. */
static int discriminates(const est_reading *sensor, const est_belief *one, const est_belief *other) {
    est_reading expected = *sensor;
    expected.y = dot(sensor->c, other->mean, D);
    expected.noise = variance_of(other, sensor);
    return !fits(one, &expected);
}

/* Takes in the leader's reading, and then each in the order that fits. Marks the others. Gives a rank:
 * first by the group's consistent sensors, and then by all of them. */
static int grow_consensus(test_row *h, const int *order, int count, int leader) {
    est_belief belief = h->gate->belief;
    int rank = 0;
    for (int k = 0; k < Q && k < count; k++) {
        const int i = order[k == 0 ? leader : k <= leader ? k - 1 : k];
        const est_reading *reading = &h->readings[i];
        h->is_outlier[i] = squared(innovation_of(&belief, reading)) > CONTRADICTION * variance_of(&belief, reading);
        if (h->is_outlier[i]) continue;
        take_in(&belief, reading);
        rank += h->gate->state[i] == CONSISTENT ? Q + 2 : 1;
    }
    return rank;
}

/* Holds each reading against the prediction. Under a vague prediction anything passes, so such
 * readings are held against each other, and the best group of them is kept. */
static void find_outliers(test_row *h) {
    real nis[Q];
    int order[Q], count = 0, best = 0, best_rank = -1;
    for (int i = 0; i < Q; i++) {
        const est_reading *reading = &h->readings[i];
        const real error = squared(innovation_of(&h->gate->belief, reading));
        const real variance = variance_of(&h->gate->belief, reading);
        h->is_outlier[i] = error > NIS_THRESHOLD * variance;
        if (isnan(error) || h->is_outlier[i] || !(variance > VAGUE * reading->noise)) continue;
        nis[i] = error / variance;
        int place = count++;
        for (int k = 1; k < Q && place > 0; k++, place--) {
            const int other = order[place - 1];
            const int doubt = (h->gate->state[other] != CONSISTENT) - (h->gate->state[i] != CONSISTENT);
            if (doubt < 0 || (doubt == 0 && nis[other] <= nis[i])) break;
            order[place] = other;
        }
        order[place] = i;
    }
    if (count < 2) return;
    for (int leader = 0; leader < Q && leader < count; leader++) {
        const int rank = grow_consensus(h, order, count, leader);
        if (leader == 0 && rank % (Q + 1) == count) return;
        if (rank > best_rank) {
            best_rank = rank;
            best = leader;
        }
    }
    grow_consensus(h, order, count, best);
}

/* The factor on a jump of which a sensor sees this variance, so that its reading is left free. */
static real jump_width(const est_belief *alternative, const est_reading *sensor, real seen) {
    return seen > 0.0 ? smaller(FREE_JUMP * squared(innovation_of(alternative, sensor)) / seen, WIDEST_JUMP) : 0.0;
}

/* Lets every state jump, in proportion to its deviation. */
static void jump_of_every_state(const test_row *h, est_belief *alternative, const est_reading *sensor) {
    real variances[D], axis[D];
    variances_of(h->gate->belief.factor, variances);
    const real width = jump_width(alternative, sensor, spread_of(sensor->c, variances));
    for (int k = 0; k < D; k++) {
        copy(axis, IDENTITY + k * D, D);
        add_outer(alternative->factor, width * variances[k], axis);
    }
}

/* Frees one direction: the shortest move that this sensor sees and no held one does. If that takes
 * states which the model holds all but fixed, it is the shortest move that this one sees. */
static void jump_unseen_by(const test_row *h, est_belief *alternative, const est_reading *sensor,
                        const int *is_held) {
    real variances[D], direction[D];
    est_belief moves;
    variances_of(h->gate->belief.factor, variances);
    clear(moves.mean, D);
    set_diagonal(moves.factor, variances);
    for (int j = 0; j < Q; j++) {
        const real *c = h->readings[j].c;
        if (is_held[j]) correct(&moves, c, 0.0, HELD_SHARE * spread_of(c, variances), direction);
    }
    const real seen = spread_of(sensor->c, variances);
    if (FREE_JUMP * (variance_along(moves.factor, sensor->c) + HELD_SHARE * seen) < seen) {
        set_diagonal(moves.factor, variances);
    }
    correct(&moves, sensor->c, 0.0, HELD_SHARE * seen, direction);
    add_outer(alternative->factor, jump_width(alternative, sensor, squared(dot(sensor->c, direction, D))), direction);
}

/* An outlier opens a test of two hypotheses: that the sensor is wrong (the null), or that the state has
 * jumped (the alternative, in two forms). References are the other sensors that are not excluded. */
static inline int is_reference(const test_row *h, int tested, int j) {
    return j != tested && h->before->state[j] != CONTRADICTED;
}

/* The belief under the null. */
static inline const est_belief *null_belief_of(const test_row *h, const est_jump_test *test) {
    return test->has_null ? &test->null_belief : &h->gate->belief;
}

static int is_contradicted(const test_row *h, int tested) {
    int found = 0;
    for (int j = 0; j < Q; j++) found |= is_reference(h, tested, j) && h->gate->tests[tested].contradicts[j];
    return found;
}

static int could_discriminate(const est_jump_test *test, const est_reading *sensor, const est_belief *other) {
    return discriminates(sensor, &test->alternatives[0], other) || discriminates(sensor, &test->alternatives[1], other);
}

/* Takes the tested reading into both alternatives. Where it does not fit, the state jumps. Only
 * references that have left the null themselves, or that an alternative has lost, are left free. */
static void update_alternatives(const test_row *h, int tested, int is_first) {
    est_jump_test *test = &h->gate->tests[tested];
    const est_reading *own = &h->readings[tested];
    for (int n = 0; n < 2; n++) {
        est_belief *alternative = &test->alternatives[n];
        const int jumps = is_first || !fits(alternative, own);
        int is_held[Q], is_free[Q], has_lost = 0;
        for (int j = 0; j < Q; j++) {
            const est_reading *reference = &h->readings[j];
            const int speaks = is_reference(h, tested, j) && !isnan(reference->y);
            const int moves = speaks && !fits(null_belief_of(h, test), reference);
            const int is_lost = speaks && test->left_null[j] && !fits(alternative, reference)
                                && !(test->has_null && moves);
            has_lost |= is_lost;
            is_free[j] = moves || is_lost;
            is_held[j] = is_reference(h, tested, j) && !is_free[j];
        }
        if (jumps && n == 0 && (is_first || test->confirmations >= ENOUGH)) {
            jump_of_every_state(h, alternative, own);
        } else if (jumps || has_lost) {
            jump_unseen_by(h, alternative, own, is_held);
            is_held[tested] = 1;
            for (int j = 0; j < Q; j++) {
                if (is_free[j]) jump_unseen_by(h, alternative, &h->readings[j], is_held);
            }
        }
        take_in(alternative, own);
    }
}

/* A reference contradicts if it is much farther from both alternatives than from the belief without the jump. */
static void cross_check(const test_row *h, int tested) {
    est_jump_test *test = &h->gate->tests[tested];
    const est_belief *null_belief = null_belief_of(h, test);
    int is_confirmed = 0;
    for (int j = 0; j < Q; j++) {
        const est_reading *reference = &h->readings[j];
        real nearest = INFINITY;
        int is_fitted = 0, is_foreseen = 0;
        if (!is_reference(h, tested, j) || isnan(reference->y)) continue;
        for (int n = 0; n < 2; n++) {
            nearest = smaller(fabs(innovation_of(&test->alternatives[n], reference)), nearest);
            if (!fits(&test->alternatives[n], reference)) continue;
            is_foreseen |= discriminates(reference, &test->alternatives[n], null_belief);
            take_in(&test->alternatives[n], reference);
            is_fitted = 1;
        }
        const int left_null = !fits(null_belief, reference);
        const real farther = left_null && test->has_null ? FAR_FARTHER : FARTHER;
        test->readings_seen[j] = left_null || test->readings_seen[j] >= ENOUGH ? ENOUGH : test->readings_seen[j] + 1;
        if (is_fitted) {
            if (h->is_outlier[j] && (is_foreseen || test->left_null[j])) test->contradicts[j] = 0;
            is_confirmed |= left_null;
        } else if (nearest > farther * fabs(innovation_of(null_belief, reference))) {
            test->contradicts[j] = 1;
        }
        test->left_null[j] = left_null;
    }
    if (is_confirmed && test->confirmations < ENOUGH) test->confirmations++;
    if (test->confirmations >= ENOUGH && !is_contradicted(h, tested)) test->has_null = 0;
}

/* Takes each test through the row, and opens one for each new outlier. Gives a sensor
 * that the estimate has followed and that a reference now contradicts, or -1. */
static int run_jump_tests(const test_row *h, const est_motion *motion) {
    for (int i = 0; i < Q; i++) {
        est_jump_test *test = &h->gate->tests[i];
        const int is_first = !test->is_open;
        if (!is_first) {
            for (int n = 0; n < 2; n++) predict(&test->alternatives[n], motion);
            if (test->has_null) predict(&test->null_belief, motion);
        } else if (h->is_outlier[i] && h->gate->state[i] != CONTRADICTED) {
            test->alternatives[0] = test->alternatives[1] = h->gate->belief;
            for (int j = 0; j < Q; j++) test->readings_seen[j] = test->left_null[j] = test->contradicts[j] = 0;
            test->has_null = test->confirmations = 0;
            test->is_open = 1;
        } else {
            continue;
        }
        if (!isnan(h->readings[i].y)) update_alternatives(h, i, is_first);
        cross_check(h, i);
        if (test->has_null && is_contradicted(h, i)) return i;
    }
    return -1;
}

/* Whether another reading of this sensor is to be expected. */
static int is_alive(const est_gate *gate, int j) {
    const int wait = gate->longest[j] == 0 ? LONGEST_WAIT : 2 * gate->longest[j];
    return gate->has_read[j] && gate->silent[j] <= LONGEST_WAIT
           && (gate->silent[j] <= wait || gate->silent[j] <= SHORTEST_WAIT);
}

static void note_rate(est_gate *gate, int j, int is_present) {
    if (gate->has_read[j] && gate->silent[j] <= LONGEST_WAIT) gate->silent[j]++;
    if (!is_present) return;
    gate->longest[j] -= gate->longest[j] / RATE_MEMORY;
    if (gate->silent[j] > gate->longest[j]) gate->longest[j] = gate->silent[j];
    if (gate->longest[j] > LONGEST_WAIT) gate->longest[j] = LONGEST_WAIT;
    gate->silent[j] = 0;
    gate->has_read[j] = 1;
}

/* A sensor's new state. Its test is closed if nothing is left to decide. */
static int next_state(const test_row *h, int i) {
    est_jump_test *test = &h->gate->tests[i];
    const int is_present = !isnan(h->readings[i].y), agrees = is_present && !h->is_outlier[i];
    int state = agrees ? CONSISTENT : h->gate->state[i], is_unconfirmed = 0;
    if (!test->is_open) return state;
    if (is_present && !agrees) {
        int is_awaited = 0;
        for (int j = 0; j < Q && state == PATIENCE; j++) {
            is_awaited |= is_reference(h, i, j) && is_alive(h->gate, j) && test->readings_seen[j] < ENOUGH
                          && could_discriminate(test, &h->readings[j], &h->gate->belief);
        }
        if (state < PATIENCE) state++;
        else if (is_contradicted(h, i)) state = CONTRADICTED;
        else if (!is_awaited) state = ACCEPTED;
    }
    if (state == ACCEPTED && test->confirmations < ENOUGH && !test->has_null) {
        test->null_belief = h->gate->belief;
        test->has_null = 1;
    }
    for (int j = 0; j < Q && test->has_null; j++) {
        if (is_reference(h, i, j) && fits(&test->null_belief, &h->readings[j])) take_in(&test->null_belief, &h->readings[j]);
    }
    for (int j = 0; j < Q && test->has_null; j++) {
        is_unconfirmed |= is_reference(h, i, j) && could_discriminate(test, &h->readings[j], &test->null_belief);
    }
    test->is_open = state == CONSISTENT ? is_unconfirmed : state != CONTRADICTED;
    return state;
}

/* Blanks the readings that do not pass, and says whether there were any. */
static APART int screen(const est_gate *before, const est_motion *motion, linear_sensors *row, est_gate *gate) {
    int is_gated = 0;
    *gate = *before;
    predict(&gate->belief, motion);
//? references
    test_row h;
    h.before = before;
    h.gate = gate;
    for (int i = 0; i < Q; i++) {
        h.readings[i] = reading_of(row, i);
        note_rate(gate, i, !isnan(row->y[i]));
    }
    for (int turn = 0; turn < 2; turn++) {
        find_outliers(&h);
        const int refuted = run_jump_tests(&h, motion);
        if (refuted < 0) break;
        /* Back to the belief that never followed it. The doubts about the others rested on the jump. */
        gate->belief = gate->tests[refuted].null_belief;
        gate->state[refuted] = CONTRADICTED;
        for (int i = 0; i < Q; i++) {
            gate->tests[i].is_open = 0;
            if (gate->state[i] != CONTRADICTED) gate->state[i] = CONSISTENT;
        }
    }
    for (int i = 0; i < Q; i++) gate->state[i] = next_state(&h, i);
//? else
    const est_reading reading = reading_of(row, 0);
    if (squared(innovation_of(&gate->belief, &reading)) > NIS_THRESHOLD * variance_of(&gate->belief, &reading)) {
        if (gate->state[0] < ACCEPTED) gate->state[0]++;
    } else if (!isnan(reading.y)) {
        gate->state[0] = CONSISTENT;
    }
//? end
    for (int i = 0; i < Q; i++) {
        if (isnan(row->y[i]) || gate->state[i] == CONSISTENT || gate->state[i] == ACCEPTED) continue;
        row->y[i] = NAN;
        is_gated = 1;
    }
    return is_gated;
}
