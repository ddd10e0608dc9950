/* Runs an export over the file rows, argv[1] times from its prior. Prints the seconds of one step. */

#define _POSIX_C_SOURCE 199309L
#include "est.h"

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { WIDTH = 1 + EST_OUTPUTS + EST_INPUTS, MOST_ROWS = 10000 };

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

int main(int argc, char **argv) {
    static est_real rows[MOST_ROWS][WIDTH], mean[EST_STATES], covariance[EST_STATES * EST_STATES];
    static est_t e;
    FILE *file = fopen("rows", "rb");
    if (!file || argc != 2) return 1;
    const size_t count = fread(rows, sizeof *rows, MOST_ROWS, file);
    const int runs = atoi(argv[1]);
    double seconds = 0;
    for (int run = 0; run < runs; run++) {
        est_init(&e);
        const double start = now();
        for (size_t k = 0; k < count; k++) {
            const est_real *y = rows[k] + 1, *u = y + EST_OUTPUTS;
#ifdef UNEVEN
            if (est_step_dt(&e, rows[k][0], y, u, mean, covariance) < 0) return 2;
#else
            if (est_step(&e, y, u, mean, covariance) < 0) return 2;
#endif
        }
        seconds += now() - start;
    }
    printf("%g\n", seconds / runs / (double)count);
    return 0;
}
