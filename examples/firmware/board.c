/* Starts a Cortex-M4F: Arm's MPS2 AN386 board, as QEMU emulates it. Files and printing go to the host,
 * by semihosting. On your own board, your vendor's start-up code takes the place of this file. */

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

extern char data_image[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];
void initialise_monitor_handles(void);
int main(void);

void reset(void) {
    /* The floating-point unit is off until its two coprocessors are given access. */
    *(volatile uint32_t *)0xE000ED88 |= 0xFu << 20;
    __asm__ volatile("dsb; isb");
    memcpy(data_start, data_image, (size_t)(data_end - data_start));
    memset(bss_start, 0, (size_t)(bss_end - bss_start));
    initialise_monitor_handles();
    const int status = main();
    fflush(stdout);
    _Exit(status);
}

static void fault(void) {
    _Exit(99);
}

__attribute__((section(".vectors"), used)) static const struct {
    void *stack;
    void (*handlers[3])(void);
} vectors = {stack_top, {reset, fault, fault}};
