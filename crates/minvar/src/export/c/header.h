//! Mirrors minvar/src/estimator.rs and minvar/src/estimate.rs.
#ifndef EST_H
#define EST_H

//> sizes

#ifdef __cplusplus
extern "C" {
#endif

//? single
typedef float est_real;
//? else
typedef double est_real;
//? end

/* What a call returns. After a negative status nothing has changed, and nothing was written. */
enum {
    EST_OK = 0,
    EST_CONSTRAINED = 1, /* A limit changed the estimate. */
    EST_FALLBACK = 2,    /* The readings rule out the limits, so the mean was only moved within them. */
    EST_GATED = 3,       /* The gate set a reading aside. */
    EST_LIMITED = 4,     /* The iterated update did not settle, and gave its best estimate. */
    EST_BAD_INPUT = -1,  /* An infinite value, a needed input that is null or NaN, or a dt below 0. */
    EST_NOT_FINITE = -2, /* An equation or the estimate has no finite value. */
    EST_SINGULAR = -3,   /* A reading has neither noise nor an uncertain state behind it. */
    EST_STALLED = -4     /* The integration or the search for the nearest point did not end. */
};

/* The types down to est_t are here for its size. Leave their members alone. */

#define EST_FACTOR (EST_STATES * (EST_STATES + 1) / 2)
//? summaries
#define EST_SUMMARY (2 * EST_STATES + 1)
//? end

typedef struct {
    est_real mean[EST_STATES];
    est_real factor[EST_FACTOR];
} est_belief;

typedef struct {
    est_real drive[EST_STATES];
//? varying
    est_real transition[EST_STATES * EST_STATES];
    est_real noise[EST_FACTOR];
//? else
    int moves;
//? end
} est_motion;

typedef struct {
    est_real c[EST_STATES];
    est_real y;
    est_real noise;
} est_reading;

typedef struct {
    est_motion motion;
    est_reading readings[EST_OUTPUTS];
    int count;
} est_stage;
//? cached

typedef struct {
    est_real length;
    est_real transition[EST_STATES * EST_STATES];
    est_real noise[EST_FACTOR];
    est_real hold[EST_STATES * EST_STATES];
} est_solved;
//? end
//? references

typedef struct {
    est_belief alternatives[2];
    est_belief null_belief;
    int readings_seen[EST_OUTPUTS];
    int left_null[EST_OUTPUTS];
    int contradicts[EST_OUTPUTS];
    int is_open;
    int has_null;
    int confirmations;
} est_jump_test;
//? end
//? gate

typedef struct {
    est_belief belief;
//? references
    est_jump_test tests[EST_OUTPUTS];
    int has_read[EST_OUTPUTS];
    int silent[EST_OUTPUTS];
    int longest[EST_OUTPUTS];
//? end
    int state[EST_OUTPUTS];
} est_gate;
//? end

/* One estimator. It holds no pointers, so a copy of its bytes saves it. */
typedef struct {
//? time & !uneven
    unsigned long long ticks;
//? end
    est_belief reported;
//? saturating
    est_belief carried;
//? end
//? !uneven
    est_motion motion;
//? end
//? cached
    est_solved solved;
//? end
//? compensated
    est_real owed[EST_STATES];
//? end
//? gate
    est_gate gate;
//? end
//? window
    est_stage stages[EST_HORIZON];
    est_belief arrivals[EST_HORIZON];
//? end
//? summaries
    est_real prefix[EST_SUMMARY];
    est_real suffixes[EST_HORIZON * EST_SUMMARY];
//? end
//? uneven & time
    est_real time;
    est_real time_lost;
//? end
//? uneven & inputs
    est_real held[EST_INPUTS];
    int holds;
//? end
//? window
    int oldest;
    int kept;
//? end
//? summaries
    int position;
    int has_suffixes;
//? end
//? !uneven
    int is_led;
//? end
//? saturating & planes
    int has_begun;
//? end
} est_t;

/* Starts from the model's prior. Call it before the others, and again to start over. */
void est_init(est_t *e);

//? uneven
/* Takes one row: an update, and then est_predict with the same input.
 *
 *   dt          the time since the last row, in the model's unit. For the first row it is the
 *               time since the prior, which is 0 unless the model gives the prior a time.
//? else
/* Takes one row: est_update, and then est_predict with the same input.
 *
//? end
 *   y           EST_OUTPUTS readings. NaN is a missing one, and null is a row without any.
//? inputs
 *   u           EST_INPUTS inputs, which hold until the next row. One that the row does not use
 *               may be NaN.
//? else
 *   u           is not read, as the model has no inputs.
//? end
 *   mean        gets EST_STATES values, and may be null.
 *   covariance  gets EST_STATES * EST_STATES values, and may be null.
 */
//? uneven
int est_step_dt(est_t *e, est_real dt, const est_real *y, const est_real *u, est_real *mean,
                est_real *covariance);
//? else
int est_step(est_t *e, const est_real *y, const est_real *u, est_real *mean, est_real *covariance);
//? end

/* The first half of a step, for a controller that needs the estimate to choose its input.
//? senses_inputs
 * The sensors depend on u, so give the input that they see.
//? else
//? uneven & inputs
 * u may be null, unless time passes before any input has been given.
//? else
 * u may be null.
//? end
//? end
//? !uneven
 * A second update without a prediction is another reading of the same instant.
//? end
 */
//? uneven
int est_update_dt(est_t *e, est_real dt, const est_real *y, const est_real *u, est_real *mean,
                  est_real *covariance);

/* The second half: this input holds from the last row until the next. */
//? else
int est_update(est_t *e, const est_real *y, const est_real *u, est_real *mean,
               est_real *covariance);

/* The second half: moves on by one row. Without an update before it, that row had no readings. */
//? end
int est_predict(est_t *e, const est_real *u);

/* Gives 0, unless the compiler's flags have broken NaN (1) or compensated sums (2). */
int est_check_build(void);

#ifdef __cplusplus
}
#endif

#endif
