//! A Kalman filter as firmware would hold it: the sizes are constants, and the module `cart` uses
//! neither `std` nor a heap.

mod cart {
    use minvar_kernel::{
        Belief, Factor, Fixed, Measurement, Motion, belief_len, factor_len, work_len,
    };

    /// A position and a speed.
    const STATES: usize = 2;
    const SIZE: Fixed<STATES> = Fixed;
    const DT: f32 = 0.01;

    pub struct Cart {
        belief: [f32; belief_len(STATES)],
        noise: [f32; factor_len(STATES)],
    }

    impl Cart {
        pub fn new() -> Self {
            let (mut belief, mut noise) = ([0.0; _], [0.0; _]);
            Belief::new(SIZE, &mut belief[..]).covariance_mut().set_diagonal(&[1.0, 1.0]);
            Factor::new(SIZE, &mut noise[..]).set_diagonal(&[0.0, 1e-4]);
            Self { belief, noise }
        }

        /// Moves on under an acceleration, and takes in a position. Gives the speed and its variance.
        pub fn step(&mut self, acceleration: f32, position: Option<f32>) -> (f32, f32) {
            let (mut belief, mut work) =
                (Belief::new(SIZE, &mut self.belief[..]), [0.0; work_len(STATES)]);
            let drive = [0.5 * DT * DT * acceleration, DT * acceleration];
            let noise = Factor::new(SIZE, &self.noise[..]);
            belief.predict(
                Motion { transition: &[1.0, DT, 0.0, 1.0], drive: &drive, noise },
                &mut work,
            );
            if let Some(y) = position {
                belief.correct(Measurement { c: &[1.0, 0.0], y, noise: 1e-4 }, &mut work);
            }
            // The cart cannot roll backwards. Only the report is limited, not the belief.
            (belief.mean()[1].max(0.0), belief.covariance().variance(1))
        }
    }
}

fn main() {
    let (mut cart, mut speed) = (cart::Cart::new(), (0.0, 0.0));
    // It starts at 0.5 m/s, and gains 1 m/s in its second.
    for tick in 1..=100_u8 {
        let t = 0.01 * f32::from(tick);
        speed = cart.step(1.0, (tick % 2 == 0).then_some(0.5 * t + 0.5 * t * t));
    }
    println!("the speed is {:.3} ± {:.3} m/s", speed.0, speed.1.sqrt());
    assert!((speed.0 - 1.5).abs() < 1e-3);
}
