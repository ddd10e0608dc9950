//! The paper's batch reactor, nearly empty: the Kalman filter gives negative concentrations.
//!
//! `cargo run -p minvar --example reactor`

use minvar::{Initial, Method, Options, Simulation};

fn main() -> Result<(), minvar::Error> {
    let model = minvar::examples::reactor();
    let simulation = Simulation::new(1).initial(Initial::Fixed(vec![0.5, 0.05, 0.0])).clip(true);
    let (log, truth) = simulation.path(&model, 30, 0)?;
    for &method in Method::ALL {
        let means = Options::new(method).horizon(4).build(&model)?.run(&log)?.means();
        let error = (&means - &truth).norm_squared() / log.len() as f64;
        println!("{method:10} lowest estimate {:6.3}   mean squared error {error:.3}", means.min());
    }
    Ok(())
}
