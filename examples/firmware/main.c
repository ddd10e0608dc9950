/* A battery gauge, on the export of examples/battery with the name soc. A log stands in for its clock
 * and its converters. */

#include "soc.h"

#include <math.h>
#include <stdio.h>

static soc_t gauge;

int main(void) {
    FILE *log = fopen("examples/battery/log.csv", "r");
    soc_real time, last = 0, current, voltage, mean[SOC_STATES], covariance[SOC_STATES * SOC_STATES];
    long rows = 0;
    if (!log || fscanf(log, "%*s") == EOF) return 1;
    soc_init(&gauge);
    while (fscanf(log, "%f,%f,%f%*s", &time, &voltage, &current) == 3) {
        const int status = soc_step_dt(&gauge, rows ? time - last : 0, &voltage, &current, mean, covariance);
        if (status < 0) {
            /* Nothing has changed, so the next step spans this row's time too. */
            printf("the row at %.0f s failed, with the status %d\n", (double)time, status);
            continue;
        }
        last = time;
        rows++;
    }
    if (rows == 0) return 1;
    printf("after %ld rows, the charge is %.3f +- %.4f\n", rows, (double)mean[0], (double)sqrtf(covariance[0]));
    return 0;
}
