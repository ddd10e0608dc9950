//! Which of the paper's guarantees hold for a model.

use super::invariance::{self, Invariance};
use super::{observability, tables};
use crate::{Error, Extrapolation, Model, System};
use minvar_model::internal::root;
use nalgebra::{DMatrix, DVector};
use std::fmt;

/// The rounding in an eigenvalue of a matrix that is scaled to 1.
const EIGENVALUE_ROUNDING: f64 = 1e-12;
/// A matrix lies in the range of a singular one if a generalised inverse gives it back this well.
const IN_RANGE: f64 = 1e-10;

/// Whether a statement is true of a model. Later ones are stronger.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum Verdict {
    /// It is false. Of a theorem, this says only that it does not apply.
    Fails,
    /// The test could not tell.
    Undecided,
    /// The part that the model decides is true, and the rest depends on the data.
    DependsOnData,
    /// It is true.
    Holds,
}

impl From<bool> for Verdict {
    fn from(holds: bool) -> Self {
        if holds { Self::Holds } else { Self::Fails }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Fails => "fails",
            Self::Undecided => "is not decided",
            Self::DependsOnData => "depends on the data",
            Self::Holds => "holds",
        })
    }
}

/// A verdict, with the reason in plain words.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Finding {
    /// The verdict.
    pub verdict: Verdict,
    /// The number behind it, where there is one.
    pub value: Option<f64>,
    /// The reason.
    pub explanation: String,
}

/// What [`check`] finds. Its `Display` is the text of `minvar check`.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Report {
    /// The horizon that was checked.
    pub horizon: usize,
    /// `None` if the system is not observable. For equations, it is the rows that a path needed.
    pub observability_index: Option<usize>,
    /// For a model with equations, each set of states that can change together without a change in
    /// the outputs. Empty if it is locally observable, and `None` for matrices.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub unseen: Option<Vec<Vec<String>>>,
    /// The tables whose points the bounds exceed.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Vec::is_empty"))]
    pub extrapolations: Vec<Extrapolation>,
    /// The dynamics keep the set: `A x + state_offset` is in it for every x in it.
    pub assumption_1: Finding,
    /// A point of the set that leaves it in one step.
    pub escaping_point: Option<Vec<f64>>,
    /// Whether the prior mean is in the set.
    pub prior_in_set: bool,
    /// `Q ⪰ Σ₀`. The value is the least eigenvalue of `Q − Σ₀`.
    pub c1: Finding,
    /// C2's matrix inequality. The value is its least eigenvalue at the best gain.
    pub c2_inequality: Finding,
    /// C4's matrix inequality. The value is the least λ, which must be below 1.
    pub c4_inequality: Finding,
    /// `cfie` is an asymptotically stable observer.
    pub theorem_1: Finding,
    /// `cmhe` is a stable observer.
    pub theorem_2: Finding,
    /// `cmhe` is an asymptotically stable observer.
    pub theorem_2_asymptotic: Finding,
    /// The error variance of `cfie` converges.
    pub theorem_3: Finding,
}

/// Checks the conditions of the paper's theorems. A continuous model needs a fixed step.
///
/// The theorems are for matrices. Of a model with equations it checks local observability, on a
/// few paths from the prior, under inputs that vary, of sizes up to 400.
///
/// ```
/// let report = minvar::check(&minvar::examples::reactor(), 4)?;
/// assert_eq!(report.observability_index, Some(3));
/// assert_eq!(report.theorem_2_asymptotic.verdict, minvar::Verdict::Holds);
/// # Ok::<(), minvar::Error>(())
/// ```
pub fn check(model: &Model, horizon: usize) -> Result<Report, Error> {
    if model.has_equations() {
        return check_equations(model, horizon);
    }
    let ((system, _), set, prior) = (model.fixed_step()?, model.constraints(), model.prior());
    let (d, q, sigma) = (system.states(), system.process_noise(), prior.covariance());
    let (next_sigma, next_q) = (best_step(&system, sigma), best_step(&system, q));
    if next_sigma.iter().chain(&next_q).any(|entry| !entry.is_finite()) {
        return Err(Error::Overflow { step: 0 });
    }
    let driven = system.input().iter().any(|entry| *entry != 0.0) && !set.is_unconstrained();
    let (verdict, explanation, escaping_point) = match invariance::decide(&system, set) {
        Invariance::Holds if driven => (
            Verdict::DependsOnData,
            "without input the dynamics keep the set, but an input may leave it".into(),
            None,
        ),
        Invariance::Holds => {
            (Verdict::Holds, "the dynamics keep every point of the set in it".into(), None)
        }
        Invariance::Undecided => (
            Verdict::Undecided,
            "no point was found that leaves the set, nor a proof that none does".into(),
            None,
        ),
        Invariance::Escapes(from, to) => {
            let short = |x: &DVector<f64>| x.iter().map(|x| *x as f32 + 0.0).collect::<Vec<_>>();
            // Seven digits will do, unless they hide that the point leaves the set.
            let is_hidden = set.contains(to.map(|x| f64::from(x as f32)).as_slice());
            let shown = |x: &DVector<f64>| match is_hidden {
                true => format!("{:?}", x.as_slice()),
                false => format!("{:?}", short(x)),
            };
            let text =
                format!("{} is in the set, and goes to {} without input", shown(&from), shown(&to));
            (Verdict::Fails, text, Some(from.data.into()))
        }
    };
    let assumption_1 = Finding { verdict, value: None, explanation };
    let c1 = dominates(q, sigma, "Q − Σ₀");
    let c2_inequality = dominates(sigma, &(next_sigma + q), "Σ₀ less its Kalman successor");
    let lambda = least_multiple(&next_q, q);
    let c4_inequality = Finding {
        verdict: lambda.is_some_and(|lambda| lambda < 1.0 - EIGENVALUE_ROUNDING).into(),
        value: lambda,
        explanation: lambda.map_or("no λ will do, as Q is singular".into(), |l| {
            format!("λ = {} at the Kalman gain", rounded(l))
        }),
    };

    let (index, prior_in_set) =
        (system.observability_index(), set.contains(prior.mean().as_slice()));
    // C2 and C4 also ask that the gain meets the constraints, and that depends on the data.
    let gain = if set.is_unconstrained() { Verdict::Holds } else { Verdict::DependsOnData };
    let (c2, c4) = (c2_inequality.verdict.min(gain), c4_inequality.verdict.min(gain));
    let observable = (index.is_some().into(), "observability");
    let start = (prior_in_set.into(), "a prior mean in the set");
    let common = [
        observable,
        start,
        (assumption_1.verdict, "Assumption 1"),
        ((prior.covariance_root().ncols() == d).into(), "a positive definite prior covariance"),
    ];
    let long_enough = format!("a horizon of at least {}", index.unwrap_or(0));
    let stable = [
        (
            (system.measurement_noise_root().ncols() == system.outputs()).into(),
            "a positive definite R",
        ),
        ((horizon >= index.unwrap_or(0)).into(), long_enough.as_str()),
    ];
    let noisy = ((system.process_noise_root().ncols() == d).into(), "a positive definite Q");
    let either = (c1.verdict.max(c2), "C1, or C2 with a gain that meets the constraints");
    let bounded =
        (c1.verdict.min(c4).max(c2), "C1 with C4, or C2, with gains that meet the constraints");
    Ok(Report {
        theorem_1: theorem(
            "without noise, cfie converges to the true state",
            &[&common, &[either]],
        ),
        theorem_2: theorem(
            "without noise, a small error in the prior stays small in cmhe",
            &[&common, &stable],
        ),
        theorem_2_asymptotic: theorem(
            "without noise, cmhe converges to the true state",
            &[&common, &stable, &[noisy]],
        ),
        theorem_3: theorem(
            "with noise, the error variance of cfie converges",
            &[&[observable, start, bounded]],
        ),
        observability_index: index,
        unseen: None,
        extrapolations: Vec::new(),
        horizon,
        assumption_1,
        escaping_point,
        prior_in_set,
        c1,
        c2_inequality,
        c4_inequality,
    })
}

fn check_equations(model: &Model, horizon: usize) -> Result<Report, Error> {
    let observability = observability::observability(model)?;
    let finding = |verdict| Finding {
        verdict,
        value: None,
        explanation: "it needs a model of matrices".into(),
    };
    let [assumption_1, c1, c2_inequality, c4_inequality] = [Verdict::Undecided; 4].map(finding);
    let [theorem_1, theorem_2, theorem_2_asymptotic, theorem_3] = [Verdict::Fails; 4].map(finding);
    Ok(Report {
        horizon,
        observability_index: observability.index,
        unseen: Some(observability.unseen(model)),
        extrapolations: tables::within_bounds(model),
        prior_in_set: model.constraints().contains(model.prior().mean().as_slice()),
        escaping_point: None,
        assumption_1,
        c1,
        c2_inequality,
        c4_inequality,
        theorem_1,
        theorem_2,
        theorem_2_asymptotic,
        theorem_3,
    })
}

fn rounded(value: f64) -> String {
    if (1e-2..1e4).contains(&value.abs()) || value == 0.0 {
        format!("{value:.3}")
    } else {
        format!("{value:.2e}")
    }
}

fn theorem(claim: &str, conditions: &[&[(Verdict, &str)]]) -> Finding {
    let conditions = conditions.concat();
    let verdict = conditions.iter().map(|condition| condition.0).min().unwrap_or(Verdict::Holds);
    let weakest: Vec<&str> = conditions.iter().filter(|c| c.0 == verdict).map(|c| c.1).collect();
    let explanation = match verdict {
        Verdict::Holds => claim.into(),
        Verdict::Fails => format!("it needs {}", weakest.join("; and ")),
        Verdict::Undecided | Verdict::DependsOnData => {
            format!("{claim}, given {}", weakest.join("; and "))
        }
    };
    Finding { verdict, value: None, explanation }
}

/// The least of `(A + Kᵀ C) P (A + Kᵀ C)ᵀ + Kᵀ R K` over all gains K. The Kalman gain attains it
/// in the semidefinite order, so C2 and C4 need no search.
fn best_step(system: &System, p: &DMatrix<f64>) -> DMatrix<f64> {
    let (a, c, r) = (system.transition(), system.observation(), system.measurement_noise());
    let s = c * p * c.transpose() + r;
    let gain = a * p * c.transpose() * inverse(&s);
    let closed = a - &gain * c;
    &closed * p * closed.transpose() + &gain * r * gain.transpose()
}

/// A generalised inverse of a covariance, whatever the units of its rows.
fn inverse(covariance: &DMatrix<f64>) -> DMatrix<f64> {
    let whiten = whitener(covariance);
    whiten.tr_mul(&whiten)
}

/// A left inverse of the covariance's root.
fn whitener(covariance: &DMatrix<f64>) -> DMatrix<f64> {
    let scale = DMatrix::from_diagonal(
        &covariance.diagonal().map(|v| if v > 0.0 { v.sqrt().recip() } else { 0.0 }),
    );
    let root = &scale * root(covariance);
    if root.is_empty() {
        return root.transpose();
    }
    let (q, r) = root.qr().unpack();
    r.solve_upper_triangular_unchecked(&q.transpose()) * scale
}

fn dominates(larger: &DMatrix<f64>, smaller: &DMatrix<f64>, what: &str) -> Finding {
    let difference = larger - smaller;
    let scale = (larger + smaller).diagonal().map(|v| if v > 0.0 { v.sqrt().recip() } else { 0.0 });
    let holds =
        difference.component_mul(&(&scale * scale.transpose())).symmetric_eigenvalues().min()
            >= -EIGENVALUE_ROUNDING;
    let margin = difference.symmetric_eigenvalues().min();
    let explanation = format!("margin {}, the least eigenvalue of {what}", rounded(margin));
    Finding { verdict: holds.into(), value: Some(margin), explanation }
}

/// The least λ with `m ⪯ λ q`.
fn least_multiple(m: &DMatrix<f64>, q: &DMatrix<f64>) -> Option<f64> {
    let within = q * inverse(q) * m;
    let whiten = whitener(q);
    let largest = || {
        if whiten.is_empty() {
            0.0
        } else {
            (&whiten * m * whiten.transpose()).symmetric_eigenvalues().max()
        }
    };
    (whiten.is_square() || (within - m).amax() <= IN_RANGE * m.amax()).then(largest)
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let locally = if self.unseen.is_some() { "locally " } else { "" };
        match self.observability_index {
            Some(index) => writeln!(f, "The system is {locally}observable, with index {index}.")?,
            None => writeln!(f, "The system is not {locally}observable.")?,
        }
        for group in self.unseen.iter().flatten() {
            match group.as_slice() {
                [state] => writeln!(f, "The outputs do not see {state}.")?,
                _ => writeln!(
                    f,
                    "The outputs do not see a change of {} together.",
                    group.join(", ")
                )?,
            }
        }
        writeln!(
            f,
            "The prior mean is {} the set.",
            if self.prior_in_set { "in" } else { "outside" }
        )?;
        for found in &self.extrapolations {
            writeln!(f, "The bounds exceed the table {}: {}.", found.table, found.detail())?;
        }
        if self.unseen.is_some() {
            return write!(
                f,
                "The paper's theorems are for matrices, and do not apply to equations."
            );
        }
        for (name, finding) in [
            ("Assumption 1", &self.assumption_1),
            ("C1", &self.c1),
            ("C2's inequality", &self.c2_inequality),
            ("C4's inequality", &self.c4_inequality),
        ] {
            writeln!(f, "{name} {}: {}.", finding.verdict, finding.explanation)?;
        }
        write!(f, "\nAt horizon {}:", self.horizon)?;
        for (name, finding) in [
            ("Theorem 1", &self.theorem_1),
            ("Theorem 2", &self.theorem_2),
            ("Theorem 2's second part", &self.theorem_2_asymptotic),
            ("Theorem 3", &self.theorem_3),
        ] {
            let verdict = match finding.verdict {
                Verdict::Holds => "applies".into(),
                Verdict::Fails => "does not apply".into(),
                open => open.to_string(),
            };
            write!(f, "\n{name} {verdict}: {}.", finding.explanation)?;
        }
        Ok(())
    }
}
