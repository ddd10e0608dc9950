//! Nothing in the library: it guards what a C compiler may change.
#include <float.h>
#include <math.h>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__ || defined(_M_FP_FAST)
#error "NaN marks a missing reading, so do not build this with -ffast-math, -ffinite-math-only or /fp:fast"
#endif
//? !single
#if DBL_MANT_DIG < 53
#error "double has too few digits on this compiler; export with --precision single"
#endif
typedef char literals_are_double[sizeof(1.0) == sizeof(double) ? 1 : -1];
//? end

/* Hints that change no result. APART keeps a function's stack out of its caller's. RARE does that
 * too, and makes it small. HOT and UNROLLED trade size for speed, and so are not for small processors. */
#ifdef __GNUC__
#define APART __attribute__((noinline))
#define RARE __attribute__((noinline, cold))
#else
#define APART
#define RARE
#endif
#if defined(__GNUC__) && __GNUC__ >= 8 && defined(__OPTIMIZE__) && !defined(__OPTIMIZE_SIZE__) \
    && __SIZEOF_POINTER__ >= 8 && EST_STATES <= 6
#define HOT inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 12")
#else
#define HOT
#define UNROLLED
#endif

/* Matrices are stored by rows. There are D states, Q outputs and M inputs. */
enum { D = EST_STATES, Q = EST_OUTPUTS, M = EST_INPUTS };
typedef est_real real;
typedef char state_has_its_size[sizeof(est_t) <= EST_BYTES ? 1 : -1];
