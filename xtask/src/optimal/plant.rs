//! A plant that saturates: its model, its inputs, and seeded paths of it.

use crate::validate::columns;
use anyhow::{Context, Result, bail};
use minvar::nalgebra::{DMatrix, DVector};
use minvar::{Initial, Log, Model, Simulation};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use std::path::{Path, PathBuf};

const MAX_DRAWS: usize = 1_000_000;

pub struct Plant {
    pub name: String,
    pub folder: PathBuf,
    pub model: Model,
    /// Rows × inputs, from `data.csv`.
    pub inputs: DMatrix<f64>,
    /// The prior given the equalities: its mean, and a root of its covariance.
    start: (DVector<f64>, DMatrix<f64>),
}

impl Plant {
    /// The plants in the folders of this one, by name.
    pub fn all_in(folder: &Path) -> Result<Vec<Self>> {
        let entries =
            folder.read_dir().with_context(|| format!("cannot read {}", folder.display()))?;
        let mut folders: Vec<_> =
            entries.flatten().map(|e| e.path()).filter(|path| path.is_dir()).collect();
        folders.sort();
        folders.into_iter().map(Self::open).collect()
    }

    fn open(folder: PathBuf) -> Result<Self> {
        let model = Model::from_file(folder.join("model.toml"))?;
        let inputs = columns(&folder.join("data.csv"), model.input_names())?;
        let (mut mean, mut root) =
            (model.prior().mean().clone(), model.prior().covariance_root().clone());
        let (e, f) = model.constraints().equalities();
        if !f.is_empty() {
            let gain = &root * (e * &root).pseudo_inverse(1e-12).map_err(anyhow::Error::msg)?;
            mean += &gain * (f - e * &mean);
            root -= gain * e * &root;
        }
        let name = folder.file_name().unwrap_or_default().to_string_lossy().into();
        Ok(Self { name, folder, model, inputs, start: (mean, root) })
    }

    /// A draw of the prior restricted to the set, by rejection.
    pub fn draw_start(&self, rng: &mut ChaCha8Rng, out: &mut DVector<f64>) -> Result<()> {
        let (mean, root) = &self.start;
        for _ in 0..MAX_DRAWS {
            out.copy_from(mean);
            root.column_iter()
                .for_each(|column| out.axpy(rng.sample(StandardNormal), &column, 1.0));
            if self.model.constraints().contains(out.as_slice()) {
                return Ok(());
            }
        }
        bail!("the prior of {} has next to no mass in the set", self.name)
    }

    /// A log, and its true states as rows × states.
    pub fn path(&self, number: u64) -> Result<(Log, DMatrix<f64>)> {
        let mut first = self.start.0.clone();
        self.draw_start(&mut ChaCha8Rng::seed_from_u64(!number), &mut first)?;
        let simulation = Simulation::new(1).initial(Initial::Fixed(first.data.into())).clip(true);
        Ok(simulation.inputs(self.inputs.clone()).path(&self.model, self.inputs.nrows(), number)?)
    }
}
