/* Ten million rows of a plant that clips at 0, through an export in each precision. It prints the two
 * mean squared errors, and ends with 1 at a covariance that is not one. plant.h has A, C and the noises. */

#include "narrow.h"
#include "plant.h"
#include "wide.h"

#include <math.h>
#include <stdio.h>

/* Of unit variance: the sum of four even draws from one xorshift. */
static double noise(void) {
    static unsigned long long s = 88172645463325252ULL;
    s ^= s << 13;
    s ^= s >> 7;
    s ^= s << 17;
    return ((double)((s & 0xffff) + (s >> 16 & 0xffff) + (s >> 32 & 0xffff) + (s >> 48)) - 131070) / 37837.2;
}

/* By Sylvester's criterion on the correlations, to the rounding of their entries. */
static int is_covariance(const float *p) {
    const double a = p[0], b = p[4], c = p[8];
    const double r = p[1] / sqrt(a * b), s = p[2] / sqrt(a * c), t = p[5] / sqrt(b * c);
    return a > 0 && b > 0 && c > 0 && p[1] == p[3] && p[2] == p[6] && p[5] == p[7] && r * r < 1
           && 1 + 2 * r * s * t - r * r - s * s - t * t > -1e-6;
}

int main(void) {
    double x[3] = {0.5, 0.05, 0}, errors[2] = {0, 0};
    narrow_t narrow;
    wide_t wide;
    narrow_init(&narrow);
    wide_init(&wide);
    for (long row = 0; row < 10000000; row++) {
        const double y = C[0] * x[0] + C[1] * x[1] + C[2] * x[2] + SENSOR_SD * noise();
        const float rounded = (float)y;
        double exact[3], next[3];
        float mean[3], covariance[9];
        if (narrow_step(&narrow, &rounded, 0, mean, covariance) < 0 || wide_step(&wide, &y, 0, exact, 0) < 0) return 2;
        if (!is_covariance(covariance)) return 1;
        for (int i = 0; i < 3; i++) {
            errors[0] += (mean[i] - x[i]) * (mean[i] - x[i]);
            errors[1] += (exact[i] - x[i]) * (exact[i] - x[i]);
            next[i] = A[i] * x[0] + A[3 + i] * x[1] + A[6 + i] * x[2] + PROCESS_SD * noise();
        }
        for (int i = 0; i < 3; i++) x[i] = next[i] > 0 ? next[i] : 0;
    }
    printf("%g %g\n", errors[0] / 1e7, errors[1] / 1e7);
    return 0;
}
