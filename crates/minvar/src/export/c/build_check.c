//! Nothing in the library: it guards what a C compiler may change.
/* ---- Whether the compiler has kept the arithmetic ---- */

/* Clang can assume that there is no NaN without saying so in a macro. A call of this is then left,
 * and it is nowhere defined. */
#if defined(__clang__) && defined(__has_attribute)
#if __has_attribute(error)
__attribute__((error("NaN marks a missing reading, so do not build this with fast-math flags")))
#endif
#endif
void est_needs_nan(void);

int est_check_build(void) {
    volatile real special = NAN;
    const real missing = special;
    special = INFINITY;
    const real endless = special;
#ifdef __clang__
    if (__builtin_constant_p(isnan(missing)) || __builtin_constant_p(isinf(endless))) est_needs_nan();
#endif
    if (!isnan(missing) || !isinf(endless) || are_finite(&missing, 1) || are_finite(&endless, 1)) return 1;
//? compensated | uneven & time
    /* Each of these changes is below the last digit, and together they are 16 units in it. */
//? single
    const volatile real last_digit = FLT_EPSILON;
//? else
    const volatile real last_digit = DBL_EPSILON;
//? end
    real sum = 1.0, owed = 0.0;
    for (int k = 0; k < 128; k++) sum = add_compensated(sum, 0.125 * last_digit + owed, &owed);
    if (sum != 1.0 + 16.0 * last_digit) return 2;
//? end
    return 0;
}
