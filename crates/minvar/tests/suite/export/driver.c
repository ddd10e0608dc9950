/* Makes the calls that standard input lists, and prints what each gives. */

#include "est.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

enum { D = EST_STATES, Q = EST_OUTPUTS, M = EST_INPUTS };

int main(void) {
    static est_t e, before;
    char call;
    if (sizeof e != EST_BYTES && sizeof(void *) == 8) return 3;
    memset(&e, 0xff, sizeof e);
    est_init(&e);
    while (scanf(" %c", &call) == 1) {
        est_real given[1 + Q + M], *y = given + 1, *u = M ? y + Q : 0, mean[D] = {0}, covariance[D * D] = {0};
        for (int k = 0; k < 1 + Q + M; k++) {
            double number;
            if (scanf("%lf", &number) != 1) return 4;
            given[k] = (est_real)number;
        }
        memcpy(&before, &e, sizeof e);
#ifdef UNEVEN
        const int status = call == 'p' ? est_predict(&e, u)
                                       : (call == 's' ? est_step_dt : est_update_dt)(&e, given[0], y, u, mean, covariance);
#else
        const int status = call == 'p' ? est_predict(&e, u) : (call == 's' ? est_step : est_update)(&e, y, u, mean, covariance);
#endif
        if (status < 0 && memcmp(&before, &e, sizeof e)) return 5;
        printf("%d", status);
        for (int k = 0; k < D + D * D; k++) printf(" %.17g", (double)(k < D ? mean[k] : covariance[k - D]));
        printf("\n");
    }
    return 0;
}
