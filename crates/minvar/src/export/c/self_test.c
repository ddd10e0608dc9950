//! Its rows and tolerances come from minvar/src/export/replay.rs.
#include <math.h>

enum { D = EST_STATES, Q = EST_OUTPUTS, M = EST_INPUTS };
typedef est_real real;

//> rows

/* Replays the rows. Gives 0 if all agree with minvar's estimates, or else the first row that does not,
 * from 1. It gives -1 if the build has broken NaN, and -2 if it has broken compensated sums.
 * Writes the worst difference in a mean or a deviation, in deviations. */
long est_self_test(est_real *worst);
long est_self_test(est_real *worst) {
    est_t e;
    long failed = -est_check_build();
    est_init(&e);
    *worst = failed ? INFINITY : 0.0;
    if (failed) return failed;
    for (long row = 0; row < ROW_COUNT; row++) {
        const real *given = LOG + row * (1 + Q + M), *expected = EXPECTED + row * 3 * D;
        real mean[D], covariance[D * D];
//? uneven
        const int status = est_step_dt(&e, given[0], given + 1, given + 1 + Q, mean, covariance);
//? else
        const int status = est_step(&e, given + 1, given + 1 + Q, mean, covariance);
//? end
        if (status < 0) {
            *worst = INFINITY;
            return failed ? failed : row + 1;
        }
        for (int i = 0; i < D; i++) {
            const real sd = expected[D + i], scale = expected[2 * D + i], turn = TURNS[i];
            real off = fabs(mean[i] - expected[i]);
            if (turn > 0.0 && off > 0.5 * turn) off = fabs(turn - off);
            const real off_sd = fabs(sqrt(covariance[i * D + i]) - sd);
            const real error = (off > off_sd || isnan(off) ? off : off_sd) / scale;
            if (!(error <= *worst)) *worst = isnan(error) ? INFINITY : error;
            if (!(error <= ALLOWED) && !failed) failed = row + 1;
        }
    }
    return failed;
}

#ifndef EST_NO_MAIN
#include <stdio.h>

/* It prints only whole numbers, as a small printf has no others. */
int main(void) {
    real worst;
    const long failed = est_self_test(&worst);
    if (failed < 0) {
        printf("FAILED: the compiler's flags break %s\n", failed == -1 ? "NaN" : "compensated sums");
        return 1;
    }
    if (failed) printf("FAILED from row %ld of %ld on", failed, (long)ROW_COUNT);
    else printf("passed %ld rows", (long)ROW_COUNT);
    if (worst < 1000.0) printf(": the worst difference is %ld millionths of a deviation\n", (long)ceil(1e6 * worst));
    else printf(": a step failed, or was off by over 1000 deviations\n");
    return failed != 0;
}
#endif
