//! Models to try things on.

use crate::{ConstraintSet, Error, Gaussian, Model, System};
use nalgebra::{DMatrix, dmatrix, dvector};

/// The paper's batch reactor: three concentrations that cannot be negative, seen through one
/// pressure.
pub fn reactor() -> Model {
    let build = || -> Result<Model, Error> {
        let a = dmatrix![0.8831, 0.0078, 0.0022; 0.1150, 0.9563, 0.0028; 0.1178, 0.0102, 0.9954];
        let (c, identity) = (DMatrix::repeat(1, 3, 32.84), DMatrix::identity(3, 3));
        let system = System::new(a, c, &identity * 1e-4, dmatrix![0.0625])?;
        Model::new(system, Gaussian::new(dvector![1.0, 1.0, 4.0], identity)?)?
            .with_constraints(ConstraintSet::non_negative(3))?
            .with_state_names(["a", "b", "c"])?
            .with_output_names(["pressure"])
    };
    build().expect("the reactor's constants are valid")
}
