//! The parts of a window's [summaries](minvar_kernel::summary) that do not depend on the data.

use super::Precision;
use super::factor::packed;
use super::spelling::array;
use crate::stage::{Decorrelation, LinearSystem};
use crate::{System, arithmetic};
use minvar_kernel::summary::{self, matrix_len};
use minvar_kernel::{Dynamic, Measurement, Motion, Size};

/// A shorter window is filtered as fast.
const LEAST_HORIZON: usize = 2;
/// Larger tables would fill a small processor's flash: this is 120 kB in single precision.
const MOST_NUMBERS: usize = 30_000;

/// Matrix parts, by their number of stages from 1. A window is by the length of its prefix.
pub(super) struct Summaries {
    size: Dynamic,
    prefixes: Vec<Vec<f64>>,
    suffixes: Vec<Vec<f64>>,
    windows: Vec<Vec<f64>>,
}

impl Summaries {
    /// `None` if they would not pay, or not be accurate.
    pub fn new(system: &System, horizon: usize) -> Option<Self> {
        let (d, q) = (system.states(), system.outputs());
        let numbers = (horizon + 1) * (matrix_len(d, q) + 2 * matrix_len(d, d));
        if horizon < LEAST_HORIZON || numbers > MOST_NUMBERS {
            return None;
        }
        let size = Dynamic::new(d);
        let (prepared, mut work) =
            (LinearSystem::new(size, system.clone()), arithmetic::work(size));
        let motion =
            Motion { transition: &prepared.transition, drive: &[], noise: prepared.noise.view() };
        let mut decorrelation = Decorrelation::new(system);
        let mixed = decorrelation
            .rows(system, &vec![0.0; q])
            .map(|mixed| (mixed.c.to_vec(), mixed.variance))
            .collect::<Vec<_>>();
        let rows = mixed.iter().map(|(c, variance)| Measurement { c, y: 0.0, noise: *variance });
        let mut empty = vec![0.0; matrix_len(d, 0)];
        summary::set_empty(d, &mut empty);
        let [mut prefixes, mut suffixes, mut windows] = [const { Vec::<Vec<f64>>::new() }; 3];
        for _ in 0..=horizon {
            let (mut matrix, before) =
                (vec![0.0; matrix_len(d, q)], prefixes.last().unwrap_or(&empty));
            summary::extend_matrix((&mut matrix, before), motion, rows.clone(), &mut work)
                .then_some(())?;
            prefixes.push(matrix);
        }
        let mut join = |earlier: &[f64], later: &[f64]| {
            let mut matrix = vec![0.0; matrix_len(d, d)];
            summary::join_matrices(size, &mut matrix, earlier, later, &mut work).then_some(matrix)
        };
        for _ in 0..horizon {
            suffixes.push(join(&prefixes[0], suffixes.last().unwrap_or(&empty))?);
        }
        for (suffix, prefix) in suffixes.iter().rev().zip(&prefixes) {
            windows.push(join(suffix, prefix)?);
        }
        Some(Self { size, prefixes, suffixes, windows })
    }

    pub fn write(&self, precision: Precision) -> String {
        let (d, horizon) = (self.size.get(), self.windows.len());
        let records = |comment, name, list: &[Vec<f64>]| {
            let numbers = list.iter().flat_map(|matrix| &matrix[matrix_len(d, 0)..]);
            array(comment, name, &Vec::from_iter(numbers.copied()), 3 * d + 1)
        };
        let heads = |comment, name, list: &[Vec<f64>]| {
            let numbers = list
                .iter()
                .map(|matrix| summary::parts(self.size, matrix))
                .flat_map(|(f, l, _)| [f, l].concat());
            array(comment, name, &Vec::from_iter(numbers), d)
        };
        let noises = |comment, name, list: &[Vec<f64>]| {
            let numbers = list
                .iter()
                .flat_map(|matrix| packed(d, summary::parts(self.size, matrix).2, precision));
            array(comment, name, &Vec::from_iter(numbers), d * (d + 1) / 2)
        };
        [
            records(
                "For the window's summaries: the records of each prefix.",
                "PREFIX_RECORDS",
                &self.prefixes,
            ),
            heads("Each prefix's F and L.", "PREFIX_HEADS", &self.prefixes),
            noises("Each prefix's noise, factored.", "PREFIX_NOISES", &self.prefixes),
            records("The records of each suffix.", "SUFFIX_RECORDS", &self.suffixes),
            heads("Each suffix's F and L.", "SUFFIX_HEADS", &self.suffixes[..horizon - 1]),
            records(
                "The records of each window, by the length of its prefix.",
                "WINDOW_RECORDS",
                &self.windows,
            ),
            heads("Each window's F and L.", "WINDOW_HEADS", &self.windows),
            noises("Each window's noise, factored.", "WINDOW_NOISES", &self.windows),
        ]
        .concat()
    }
}
