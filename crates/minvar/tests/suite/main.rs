//! The library's tests, in one binary so that they link once.

mod accuracy;
mod analysis;
mod behaviour;
#[cfg(feature = "toml")]
mod cases;
#[cfg(feature = "serde")]
mod checkpoint;
mod common;
mod conditions;
#[cfg(feature = "toml")]
mod conflicts;
#[cfg(feature = "toml")]
mod defaults;
mod deviations;
#[cfg(feature = "toml")]
mod edges;
mod energy;
#[cfg(feature = "toml")]
mod equations;
#[cfg(feature = "toml")]
mod equations_file;
#[cfg(all(unix, feature = "toml"))]
mod export;
#[cfg(feature = "toml")]
mod fitting;
mod forecast;
#[cfg(feature = "toml")]
mod gate;
mod guarantees;
mod intervals;
mod lag;
#[cfg(all(feature = "serde", feature = "toml"))]
mod late;
mod limits;
#[cfg(feature = "toml")]
mod model_file;
mod optimality;
#[cfg(feature = "toml")]
mod parameters;
mod plant;
mod properties;
#[cfg(all(feature = "serde", feature = "toml"))]
mod released;
mod routes;
mod saturating;
#[cfg(feature = "toml")]
mod solvers;
mod truncated;
mod units;
