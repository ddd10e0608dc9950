//! The flags of `simulate` and `compare` that describe a simulation.

use crate::failure::{Result, no_effect, refuse};
use crate::input::ReadArgs;
use crate::input::profile::Profile;
use crate::unused::NO_CONSTRAINTS;
use clap::Args;
use minvar::nalgebra::DMatrix;
use minvar::{Initial, Model, Simulation};
use std::path::PathBuf;

#[derive(Debug, Args)]
#[command(next_help_heading = "Simulation")]
pub struct SimulationArgs {
    /// The rows in a path, unless --inputs-from gives them [default: 100]
    #[arg(long, value_name = "ROWS")]
    steps: Option<usize>,
    /// The same seed gives the same paths
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Start from this state, not from a draw of the prior
    #[arg(long, value_name = "X1,X2,…", value_delimiter = ',', allow_hyphen_values = true)]
    initial: Vec<f64>,
    /// Draw the first state evenly between --initial and this corner
    #[arg(
        long,
        value_name = "X1,X2,…",
        value_delimiter = ',',
        allow_hyphen_values = true,
        requires = "initial"
    )]
    uniform: Vec<f64>,
    /// Move each true state to the nearest point of the set
    #[arg(long)]
    pub clip: bool,
    /// Draw the first state from the prior restricted to the set, not clipped to it
    #[arg(long, requires = "clip", conflicts_with = "initial")]
    start_inside: bool,
    /// Hold the inputs at these values [default: 0]
    #[arg(long, value_name = "U1,U2,…", value_delimiter = ',', allow_hyphen_values = true)]
    input: Vec<f64>,
    /// Take the inputs and the times from this log's columns, a row for each step
    #[arg(long, value_name = "LOG", conflicts_with = "input")]
    pub inputs_from: Option<PathBuf>,
}

/// What the flags ask to be simulated.
pub struct Planned {
    pub simulation: Simulation,
    /// The rows in a path.
    pub rows: usize,
    pub profile: Option<Profile>,
}

impl SimulationArgs {
    /// Whether a continuous model needs a fixed step, as no log gives the times.
    pub fn needs_step(&self, model: &Model) -> bool {
        self.inputs_from.is_none() || model.time_column().is_none()
    }

    pub fn plan(&self, model: &Model, read: &ReadArgs) -> Result<Planned> {
        for (flag, given) in [("--clip", self.clip), ("--start-inside", self.start_inside)] {
            if given && model.constraints().is_unconstrained() {
                no_effect(flag, NO_CONSTRAINTS);
            }
        }
        let initial = match (self.initial.clone(), self.uniform.clone()) {
            _ if self.start_inside => Initial::Inside,
            (state, _) if state.is_empty() => Initial::Prior,
            (state, corner) if corner.is_empty() => Initial::Fixed(state),
            (state, corner) => Initial::Uniform(state, corner),
        };
        let simulation = Simulation::new(self.seed).initial(initial).clip(self.clip);
        if let Some(path) = &self.inputs_from {
            let profile = Profile::read(path, model, read)?;
            let rows = self.steps.unwrap_or(profile.inputs.nrows());
            let simulation = simulation.inputs(profile.inputs.clone()).times(profile.times.clone());
            return Ok(Planned { simulation, rows, profile: Some(profile) });
        }
        read.warn_of_all();
        let rows = self.steps.unwrap_or(100);
        let simulation = match self.input.len() {
            0 => simulation,
            count if count == model.input_names().len() => {
                simulation.inputs(DMatrix::from_row_slice(1, count, &self.input))
            }
            count => refuse!(
                "--input has {count} values, but the model's inputs are {:?}",
                model.input_names()
            ),
        };
        Ok(Planned { simulation, rows, profile: None })
    }
}
