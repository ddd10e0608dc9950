/* ---- The gate ----
 *
 * It has a Kalman filter of its own: beside an estimate that a limit has moved, good readings would
 * look improbable. A sensor's standing counts its improbable readings in a row. After PATIENCE of them
 * it is believed, unless another sensor contradicts it. */

enum { AGREES = 0, BELIEVED = PATIENCE + 1, CONTRADICTED = PATIENCE + 2 };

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
    int is_improbable[Q];
} hearing;

/* A missing reading fits nothing. */
static int fits(const est_belief *belief, const est_reading *reading) {
    const real variance = variance_of(belief, reading);
    return squared(innovation_of(belief, reading)) <= CONTRADICTION * variance && isfinite(variance);
}

/* Whether a reading of this sensor would tell two beliefs apart. */
static int tells(const est_reading *sensor, const est_belief *one, const est_belief *other) {
    est_reading expected = *sensor;
    expected.y = dot(sensor->c, other->mean, D);
    expected.noise = variance_of(other, sensor);
    return !fits(one, &expected);
}

/* Takes in the leader's reading, and then each in the order that fits. Marks the others. Gives a rank:
 * first by the group's sensors in good standing, and then by all of them. */
static int gather(hearing *h, const int *order, int count, int leader) {
    est_belief belief = h->gate->belief;
    int rank = 0;
    for (int k = 0; k < Q && k < count; k++) {
        const int i = order[k == 0 ? leader : k <= leader ? k - 1 : k];
        const est_reading *reading = &h->readings[i];
        h->is_improbable[i] = squared(innovation_of(&belief, reading)) > CONTRADICTION * variance_of(&belief, reading);
        if (h->is_improbable[i]) continue;
        take_in(&belief, reading);
        rank += h->gate->standing[i] == AGREES ? Q + 2 : 1;
    }
    return rank;
}

/* Holds each reading against the prediction. Under a vague prediction anything passes, so such
 * readings are held against each other, and the best group of them is kept. */
static void compare(hearing *h) {
    real surprises[Q];
    int order[Q], count = 0, best = 0, best_rank = -1;
    for (int i = 0; i < Q; i++) {
        const est_reading *reading = &h->readings[i];
        const real error = squared(innovation_of(&h->gate->belief, reading));
        const real variance = variance_of(&h->gate->belief, reading);
        h->is_improbable[i] = error > GATE_LIMIT * variance;
        if (isnan(error) || h->is_improbable[i] || !(variance > VAGUE * reading->noise)) continue;
        surprises[i] = error / variance;
        int place = count++;
        for (int k = 1; k < Q && place > 0; k++, place--) {
            const int other = order[place - 1];
            const int doubt = (h->gate->standing[other] != AGREES) - (h->gate->standing[i] != AGREES);
            if (doubt < 0 || (doubt == 0 && surprises[other] <= surprises[i])) break;
            order[place] = other;
        }
        order[place] = i;
    }
    if (count < 2) return;
    for (int leader = 0; leader < Q && leader < count; leader++) {
        const int rank = gather(h, order, count, leader);
        if (leader == 0 && rank % (Q + 1) == count) return;
        if (rank > best_rank) {
            best_rank = rank;
            best = leader;
        }
    }
    gather(h, order, count, best);
}

/* The factor on a jump of which a sensor sees this variance, so that its reading is left free. */
static real jump_width(const est_belief *account, const est_reading *sensor, real seen) {
    return seen > 0.0 ? smaller(FREE_JUMP * squared(innovation_of(account, sensor)) / seen, WIDEST_JUMP) : 0.0;
}

/* Lets every state jump, in proportion to its deviation. */
static void free_every_state(const hearing *h, est_belief *account, const est_reading *sensor) {
    real variances[D], axis[D];
    variances_of(h->gate->belief.factor, variances);
    const real width = jump_width(account, sensor, spread_of(sensor->c, variances));
    for (int k = 0; k < D; k++) {
        copy(axis, IDENTITY + k * D, D);
        add_outer(account->factor, width * variances[k], axis);
    }
}

/* Frees one direction: the shortest move that this sensor sees and no held one does. If that takes
 * states which the model holds all but fixed, it is the shortest move that this one sees. */
static void free_unseen(const hearing *h, est_belief *account, const est_reading *sensor,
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
    add_outer(account->factor, jump_width(account, sensor, squared(dot(sensor->c, direction, D))), direction);
}

/* An improbable sensor is put on trial, with two accounts of a state that has really gone where it
 * says. Witnesses are the other sensors that have a say. */
static inline int is_witness(const hearing *h, int suspect, int j) {
    return j != suspect && h->before->standing[j] != CONTRADICTED;
}

/* The belief without the jump. */
static inline const est_belief *unmoved_of(const hearing *h, const est_trial *trial) {
    return trial->has_unmoved ? &trial->unmoved : &h->gate->belief;
}

static int has_objector(const hearing *h, int suspect) {
    int found = 0;
    for (int j = 0; j < Q; j++) found |= is_witness(h, suspect, j) && h->gate->trials[suspect].objects[j];
    return found;
}

static int could_tell(const est_trial *trial, const est_reading *sensor, const est_belief *other) {
    return tells(sensor, &trial->accounts[0], other) || tells(sensor, &trial->accounts[1], other);
}

/* Takes the suspect's own reading into both accounts. Where it does not fit, the state jumps. Only
 * witnesses that are on the move themselves, or that an account has lost, are left free. */
static void believe(const hearing *h, int suspect, int is_first) {
    est_trial *trial = &h->gate->trials[suspect];
    const est_reading *own = &h->readings[suspect];
    for (int n = 0; n < 2; n++) {
        est_belief *account = &trial->accounts[n];
        const int jumps = is_first || !fits(account, own);
        int is_held[Q], is_free[Q], has_lost = 0;
        for (int j = 0; j < Q; j++) {
            const est_reading *witness = &h->readings[j];
            const int speaks = is_witness(h, suspect, j) && !isnan(witness->y);
            const int moves = speaks && !fits(unmoved_of(h, trial), witness);
            const int is_lost = speaks && trial->moved[j] && !fits(account, witness)
                                && !(trial->has_unmoved && moves);
            has_lost |= is_lost;
            is_free[j] = moves || is_lost;
            is_held[j] = is_witness(h, suspect, j) && !is_free[j];
        }
        if (jumps && n == 0 && (is_first || trial->confirmations >= ENOUGH)) {
            free_every_state(h, account, own);
        } else if (jumps || has_lost) {
            free_unseen(h, account, own, is_held);
            is_held[suspect] = 1;
            for (int j = 0; j < Q; j++) {
                if (is_free[j]) free_unseen(h, account, &h->readings[j], is_held);
            }
        }
        take_in(account, own);
    }
}

/* A witness objects if it is much farther from both accounts than from the belief without the jump. */
static void hear(const hearing *h, int suspect) {
    est_trial *trial = &h->gate->trials[suspect];
    const est_belief *unmoved = unmoved_of(h, trial);
    int is_confirmed = 0;
    for (int j = 0; j < Q; j++) {
        const est_reading *witness = &h->readings[j];
        real nearest = INFINITY;
        int is_fitted = 0, is_foreseen = 0;
        if (!is_witness(h, suspect, j) || isnan(witness->y)) continue;
        for (int n = 0; n < 2; n++) {
            nearest = smaller(fabs(innovation_of(&trial->accounts[n], witness)), nearest);
            if (!fits(&trial->accounts[n], witness)) continue;
            is_foreseen |= tells(witness, &trial->accounts[n], unmoved);
            take_in(&trial->accounts[n], witness);
            is_fitted = 1;
        }
        const int moved = !fits(unmoved, witness);
        const real farther = moved && trial->has_unmoved ? FAR_FARTHER : FARTHER;
        trial->heard[j] = moved || trial->heard[j] >= ENOUGH ? ENOUGH : trial->heard[j] + 1;
        if (is_fitted) {
            if (h->is_improbable[j] && (is_foreseen || trial->moved[j])) trial->objects[j] = 0;
            is_confirmed |= moved;
        } else if (nearest > farther * fabs(innovation_of(unmoved, witness))) {
            trial->objects[j] = 1;
        }
        trial->moved[j] = moved;
    }
    if (is_confirmed && trial->confirmations < ENOUGH) trial->confirmations++;
    if (trial->confirmations >= ENOUGH && !has_objector(h, suspect)) trial->has_unmoved = 0;
}

/* Takes each trial through the row, and opens one for each newly improbable sensor. Gives a sensor
 * that the estimate has followed and to which a witness now objects, or -1. */
static int hold_trials(const hearing *h, const est_motion *motion) {
    for (int i = 0; i < Q; i++) {
        est_trial *trial = &h->gate->trials[i];
        const int is_first = !trial->is_open;
        if (!is_first) {
            for (int n = 0; n < 2; n++) predict(&trial->accounts[n], motion);
            if (trial->has_unmoved) predict(&trial->unmoved, motion);
        } else if (h->is_improbable[i] && h->gate->standing[i] != CONTRADICTED) {
            trial->accounts[0] = trial->accounts[1] = h->gate->belief;
            for (int j = 0; j < Q; j++) trial->heard[j] = trial->moved[j] = trial->objects[j] = 0;
            trial->has_unmoved = trial->confirmations = 0;
            trial->is_open = 1;
        } else {
            continue;
        }
        if (!isnan(h->readings[i].y)) believe(h, i, is_first);
        hear(h, i);
        if (trial->has_unmoved && has_objector(h, i)) return i;
    }
    return -1;
}

/* Whether another reading of this sensor is to be expected. */
static int is_alive(const est_gate *gate, int j) {
    const int wait = gate->longest[j] == 0 ? LONGEST_WAIT : 2 * gate->longest[j];
    return gate->has_read[j] && gate->silent[j] <= LONGEST_WAIT
           && (gate->silent[j] <= wait || gate->silent[j] <= SHORTEST_WAIT);
}

static void keep_rhythm(est_gate *gate, int j, int is_present) {
    if (gate->has_read[j] && gate->silent[j] <= LONGEST_WAIT) gate->silent[j]++;
    if (!is_present) return;
    gate->longest[j] -= gate->longest[j] / RHYTHM_MEMORY;
    if (gate->silent[j] > gate->longest[j]) gate->longest[j] = gate->silent[j];
    if (gate->longest[j] > LONGEST_WAIT) gate->longest[j] = LONGEST_WAIT;
    gate->silent[j] = 0;
    gate->has_read[j] = 1;
}

/* A sensor's new standing. Its trial is closed if nothing is left to decide. */
static int verdict(const hearing *h, int i) {
    est_trial *trial = &h->gate->trials[i];
    const int is_present = !isnan(h->readings[i].y), agrees = is_present && !h->is_improbable[i];
    int standing = agrees ? AGREES : h->gate->standing[i], is_unconfirmed = 0;
    if (!trial->is_open) return standing;
    if (is_present && !agrees) {
        int is_awaited = 0;
        for (int j = 0; j < Q && standing == PATIENCE; j++) {
            is_awaited |= is_witness(h, i, j) && is_alive(h->gate, j) && trial->heard[j] < ENOUGH
                          && could_tell(trial, &h->readings[j], &h->gate->belief);
        }
        if (standing < PATIENCE) standing++;
        else if (has_objector(h, i)) standing = CONTRADICTED;
        else if (!is_awaited) standing = BELIEVED;
    }
    if (standing == BELIEVED && trial->confirmations < ENOUGH && !trial->has_unmoved) {
        trial->unmoved = h->gate->belief;
        trial->has_unmoved = 1;
    }
    for (int j = 0; j < Q && trial->has_unmoved; j++) {
        if (is_witness(h, i, j) && fits(&trial->unmoved, &h->readings[j])) take_in(&trial->unmoved, &h->readings[j]);
    }
    for (int j = 0; j < Q && trial->has_unmoved; j++) {
        is_unconfirmed |= is_witness(h, i, j) && could_tell(trial, &h->readings[j], &trial->unmoved);
    }
    trial->is_open = standing == AGREES ? is_unconfirmed : standing != CONTRADICTED;
    return standing;
}

/* Blanks the readings that do not pass, and says whether there were any. */
static APART int screen(const est_gate *before, const est_motion *motion, sensed *row, est_gate *gate) {
    int is_gated = 0;
    *gate = *before;
    predict(&gate->belief, motion);
//? witnesses
    hearing h;
    h.before = before;
    h.gate = gate;
    for (int i = 0; i < Q; i++) {
        h.readings[i] = reading_of(row, i);
        keep_rhythm(gate, i, !isnan(row->y[i]));
    }
    for (int turn = 0; turn < 2; turn++) {
        compare(&h);
        const int refuted = hold_trials(&h, motion);
        if (refuted < 0) break;
        /* Back to the belief that never followed it. The doubts about the others rested on the jump. */
        gate->belief = gate->trials[refuted].unmoved;
        gate->standing[refuted] = CONTRADICTED;
        for (int i = 0; i < Q; i++) {
            gate->trials[i].is_open = 0;
            if (gate->standing[i] != CONTRADICTED) gate->standing[i] = AGREES;
        }
    }
    for (int i = 0; i < Q; i++) gate->standing[i] = verdict(&h, i);
//? else
    const est_reading reading = reading_of(row, 0);
    if (squared(innovation_of(&gate->belief, &reading)) > GATE_LIMIT * variance_of(&gate->belief, &reading)) {
        if (gate->standing[0] < BELIEVED) gate->standing[0]++;
    } else if (!isnan(reading.y)) {
        gate->standing[0] = AGREES;
    }
//? end
    for (int i = 0; i < Q; i++) {
        if (isnan(row->y[i]) || gate->standing[i] == AGREES || gate->standing[i] == BELIEVED) continue;
        row->y[i] = NAN;
        is_gated = 1;
    }
    return is_gated;
}
