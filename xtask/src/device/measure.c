/* Runs an export with uneven times over the file rows, and writes each first state to the file means.
 * It prints the deepest stack, and the mean and the most instructions of a step. */

#include "est.h"

#include <stdint.h>
#include <stdio.h>

enum { PAINTED = 1024, PAINT = 0x5ea1ab1e, LOOPS = 100000 };

/* SysTick: its control, its reload, and its value, which counts down. */
static volatile uint32_t *const timer = (volatile uint32_t *)0xE000E010;

static est_t e;

static uint32_t since(uint32_t start) {
    return (start - timer[2]) & 0xffffff;
}

int main(void) {
    FILE *rows = fopen("rows", "rb"), *means = fopen("means", "wb");
    est_real row[1 + EST_OUTPUTS + EST_INPUTS], mean[EST_STATES], covariance[EST_STATES * EST_STATES];
    uint32_t most = 0, deepest = 0, count = 0, loops = LOOPS;
    uint64_t total = 0;
    if (!rows || !means) return 1;
    timer[1] = 0xffffff;
    timer[0] = 5;
    /* The emulator gives every instruction the same time, so a loop of two sets the scale. */
    uint32_t start = timer[2];
    __asm__ volatile("1: subs %0, #1; bne 1b" : "+r"(loops) : : "cc", "memory");
    const double scale = 2.0 * LOOPS / since(start);
    est_init(&e);
    for (; fread(row, sizeof row, 1, rows) == 1; count++) {
        volatile uint32_t *stack;
        __asm__ volatile("mov %0, sp" : "=r"(stack));
        for (int k = 1; k <= PAINTED; k++) stack[-k] = PAINT;
        start = timer[2];
        const int status = est_step_dt(&e, row[0], row + 1, row + 1 + EST_OUTPUTS, mean, covariance);
        const uint32_t ticks = since(start);
        for (uint32_t k = deepest + 1; k <= PAINTED; k++) deepest = stack[-(int)k] != PAINT ? k : deepest;
        if (status < 0) return 2;
        total += ticks;
        most = ticks > most ? ticks : most;
        fwrite(mean, sizeof *mean, 1, means);
    }
    printf("%lu %.0f %.0f\n", (unsigned long)(4 * deepest), scale * (double)total / count, scale * most);
    return fclose(means);
}
