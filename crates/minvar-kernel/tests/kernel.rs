//! The kernel by hand, at both kinds of size, and in single precision against double.

use minvar_kernel::{
    Belief, Dynamic, Factor, Fixed, Measurement, Motion, Real, Size, belief_len, factor_len,
    moments, summary, work_len,
};

/// The mean and then the covariance of a chain of leaky stores, seen at two places. With
/// `summarized`, the steps are first gathered into one summary.
fn filtered<T: Real + Into<f64>, S: Size>(
    size: S,
    steps: usize,
    prior: f64,
    summarized: bool,
) -> Vec<f64> {
    let (d, list) = (size.get(), |n: usize, entry: &dyn Fn(usize) -> f64| -> Vec<T> {
        // Both types get the same numbers.
        (0..n).map(|k| T::of(f64::from(entry(k) as f32))).collect()
    });
    let zeros = |n: usize| vec![T::ZERO; n];
    let a =
        list(d * d, &|k| 0.9 * f64::from(k / d == k % d) + 0.08 * f64::from(k / d == k % d + 1));
    let (drive, c) = (list(d, &|i| 0.01 * i as f64), list(2 * d, &|k| (1.0 + k as f64).cos()));
    let (mut belief, mut noise) =
        (Belief::new(size, zeros(belief_len(d))), Factor::new(size, zeros(factor_len(d))));
    belief.covariance_mut().set_diagonal(&list(d, &|_| prior));
    noise.set_diagonal(&list(d, &|i| 1e-3 * (i % 2) as f64));
    noise.add_outer(T::ONE, &mut list(d, &|_| 0.02));
    let (motion, mut work) =
        (Motion { transition: &a, drive: &drive, noise: noise.view() }, zeros(work_len(d)));
    let (mut matrix, mut vector) =
        (zeros(summary::matrix_len(d, 2)), zeros(summary::vector_len(d)));
    summary::set_empty(d, &mut matrix);
    for t in 0..steps {
        let y = list(2, &|i| (0.01 * t as f64 + i as f64).sin());
        let rows =
            [0, 1].map(|i| Measurement { c: &c[i * d..][..d], y: y[i], noise: T::of(0.0625) });
        if summarized {
            let before = matrix.clone();
            assert!(summary::extend_matrix(
                (&mut matrix, &before),
                motion,
                rows.into_iter(),
                &mut work
            ));
            summary::extend_vector((&matrix, &mut vector), motion, rows.into_iter(), &mut work);
        } else {
            belief.predict(motion, &mut work);
            rows.into_iter().for_each(|row| _ = belief.correct(row, &mut work));
        }
    }
    summary::apply(&mut belief.sized_mut(size), &matrix, &vector, &mut work);
    let mut covariance = zeros(d * d);
    belief.covariance().write_matrix(&mut covariance, &mut work);
    belief.mean().iter().chain(&covariance).map(|x| (*x).into()).collect()
}

/// Each entry is within this share of its deviations. NaN is not.
#[track_caller]
fn assert_near(d: usize, found: &[f64], expected: &[f64], tolerance: f64) {
    let sd = |i: usize| expected[d + i * d + i].sqrt();
    for (k, (found, expected)) in found.iter().zip(expected).enumerate() {
        let scale = k.checked_sub(d).map_or_else(|| sd(k), |k| sd(k / d) * sd(k % d));
        assert!((found - expected).abs() <= tolerance * scale, "entry {k}: {found} for {expected}");
    }
}

#[test]
fn one_step_by_hand() {
    let (mut numbers, mut noise, mut work) =
        ([0.0_f32; belief_len(2)], [0.0; factor_len(2)], [0.0; work_len(2)]);
    let (mut belief, mut noise) =
        (Belief::new(Fixed::<2>, &mut numbers[..]), Factor::new(Fixed::<2>, &mut noise[..]));
    belief.covariance_mut().set_diagonal(&[2.0, 1.0]);
    noise.set_diagonal(&[0.0, 1.0]);
    // This gives the mean (1, 0) and P = [3 1; 1 2].
    belief.predict(
        Motion { transition: &[1.0, 1.0, 0.0, 1.0], drive: &[1.0, 0.0], noise: noise.view() },
        &mut work,
    );
    let reading = Measurement { c: &[1.0, 0.0], y: 5.0, noise: 1.0 };
    assert_eq!(belief.innovation(reading), (4.0, 4.0));
    assert_eq!(belief.correct(reading, &mut work).normalized_square(), 4.0);
    assert_eq!((&work[..2], belief.mean()), (&[0.75, 0.25][..], &[4.0, 1.0][..]));
    let mut p = [0.0; 4];
    belief.covariance().write_matrix(&mut p, &mut work);
    assert!(p.iter().zip([0.75, 0.25, 0.25, 1.75]).all(|(a, b)| (a - b).abs() < 1e-6), "{p:?}");
}

#[test]
fn both_kinds_of_size_give_the_same_bits() {
    fn check<const D: usize>() {
        for summarized in [false, true] {
            assert_eq!(
                filtered::<f64, _>(Fixed::<D>, 50, 1.0, summarized),
                filtered::<f64, _>(Dynamic::new(D), 50, 1.0, summarized)
            );
        }
    }
    check::<1>();
    check::<3>();
    check::<8>();
    assert_eq!(
        filtered::<f32, _>(Fixed::<3>, 50, 1.0, false),
        filtered::<f32, _>(Dynamic::new(3), 50, 1.0, false)
    );
}

#[test]
fn single_precision_follows_double() {
    for d in [1, 2, 5, 20] {
        let size = Dynamic::new(d);
        // The factored form loses digits as the root of the prior's variance over the sensor's.
        for (steps, prior, summarized, tolerance) in
            [(20, 1e6, false, 1e-2), (40, 1.0, true, 1e-4), (5_000, 1.0, false, 1e-4)]
        {
            let double = filtered::<f64, _>(size, steps, prior, false);
            assert_near(d, &filtered::<f32, _>(size, steps, prior, summarized), &double, tolerance);
            assert_near(d, &filtered::<f64, _>(size, steps, prior, summarized), &double, 1e-11);
        }
    }
}

#[test]
fn so_do_the_moments() {
    for (lower, upper) in
        [(0.0, f32::INFINITY), (-1.0, 2.0), (2.5, 9.0), (1.0, 1.125), (40.0, f32::INFINITY)]
    {
        let (single, double) = (
            moments::truncated(lower, upper),
            moments::truncated(f64::from(lower), f64::from(upper)),
        );
        assert!(
            (f64::from(single.0) - double.0).abs() < 1e-3 * double.1.sqrt(),
            "{lower}..{upper}"
        );
        assert!((f64::from(single.1) / double.1 - 1.0).abs() < 1e-3, "{lower}..{upper}");
    }
}

/// The edges, the mass's logarithm, the mean and the variance, from mpmath's 60-digit quadrature.
#[test]
fn moments_match_quadrature_in_the_tails_and_in_slivers() {
    const INF: f64 = f64::INFINITY;
    for [lower, upper, log_mass, mean, variance] in [
        [0.0, INF, -std::f64::consts::LN_2, 0.7978845608028654, 0.3633802276324187],
        [-1.0, 2.0, -0.2001662943244626, 0.22963717909132897, 0.5197625392115339],
        [-INF, 0.5, -0.3689464152886564, -0.5091604338370335, 0.4861754356963671],
        [-7.0, INF, -1.279812543886654e-12, 9.134720408376284e-12, 0.9999999999360569],
        [2.5, INF, -5.08164827727869, 2.822744797663907, 0.08897380142111544],
        [3.125, 3.5, -7.328745957337578, 3.274813709186563, 0.010823271568611556],
        [6.0, 9.0, -20.7367689500891, 6.158482604207134, 0.0239876357950601],
        [-0.25, 0.375, -1.4070029418569479, 0.060491911605509034, 0.03212781943803409],
        [1.0, 1.0001220703125, -10.429912917502781, 1.0000610339144107, 1.2417634312785487e-09],
        [
            -9.313225746154785e-10,
            9.313225746154785e-10,
            -21.020206769443085,
            0.0,
            2.8912057932946783e-19,
        ],
        [40.0, INF, -804.6084420137538, 40.02496884720726, 0.0006226683785913888],
        [-INF, -40.0, -804.6084420137538, -40.02496884720726, 0.0006226683785913888],
        [40.0, 40.03125, -804.9455127623646, 40.012450448068215, 7.538956475214906e-05],
        [40.0, 40.000000953674316, -814.7819012178294, 40.000000476834124, 7.579122514222719e-14],
        [-40.0, 40.0, 0.0, 0.0, 1.0],
        [10000.0, INF, -50000010.12927891, 10000.000099999997, 9.99999940000005e-09],
    ] {
        let part = moments::between(lower, upper);
        let errors = [
            (part.scale.ln() + part.exponent - log_mass) / (1.0 + log_mass.abs()),
            (part.mean - mean) / (mean.abs() + variance.sqrt()),
            part.variance / variance - 1.0,
        ];
        assert!(errors.iter().all(|error| error.abs() < 1e-12), "{lower}..{upper}: {errors:?}");
    }
}
