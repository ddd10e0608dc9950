//! The operations, and their arithmetic. Each gives NaN for an operand that is NaN, so that none is
//! lost in a comparison or a bound.

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Operation {
    Add,
    Subtract,
    Multiply,
    Divide,
    Negate,
    Power,
    /// A product that is 0 if its second factor is, even beside an infinite first.
    Chain,
    Sqrt,
    Exp,
    Log,
    Log10,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Atan2,
    Sinh,
    Cosh,
    Tanh,
    Abs,
    Sign,
    Min,
    Max,
    Hypot,
    /// These three give 1 or 0.
    Less,
    AtMost,
    Equal,
    /// The second operand if the first is 1, and the third if it is 0.
    Select,
    /// A table's value, and its slopes along its first and its second axis.
    Lookup,
    FirstSlope,
    SecondSlope,
}

use Operation::*;

/// The functions that are one operation.
#[rustfmt::skip]
pub(crate) const FUNCTIONS: [(&str, Operation); 19] = [
    ("sqrt", Sqrt), ("exp", Exp), ("log", Log), ("log10", Log10), ("sin", Sin), ("cos", Cos),
    ("tan", Tan), ("asin", Asin), ("acos", Acos), ("atan", Atan), ("atan2", Atan2), ("sinh", Sinh),
    ("cosh", Cosh), ("tanh", Tanh), ("abs", Abs), ("sign", Sign), ("min", Min), ("max", Max),
    ("hypot", Hypot),
];

impl Operation {
    /// How many of a node's three numbers are operands. A lookup's third is its table.
    pub fn operands(self) -> usize {
        match self {
            Select => 3,
            Add | Subtract | Multiply | Divide | Power | Chain | Atan2 | Min | Max | Hypot => 2,
            Less | AtMost | Equal | Lookup | FirstSlope | SecondSlope => 2,
            _ => 1,
        }
    }

    /// `third` gives the third operand, and `lookup` a table's value and slopes.
    #[inline(always)]
    pub fn apply(
        self,
        (a, b): (f64, f64),
        third: impl FnOnce() -> f64,
        lookup: impl FnOnce() -> [f64; 3],
    ) -> f64 {
        let unless_nan = |value: f64| if a.is_nan() || b.is_nan() { f64::NAN } else { value };
        match self {
            Add => a + b,
            Subtract => a - b,
            Multiply => a * b,
            Divide => a / b,
            Negate => -a,
            Power => unless_nan(a.powf(b)),
            Chain if b == 0.0 => 0.0,
            Chain => a * b,
            Sqrt => a.sqrt(),
            Exp => a.exp(),
            Log => a.ln(),
            Log10 => a.log10(),
            Sin => a.sin(),
            Cos => a.cos(),
            Tan => a.tan(),
            Asin => a.asin(),
            Acos => a.acos(),
            Atan => a.atan(),
            Atan2 => a.atan2(b),
            Sinh => a.sinh(),
            Cosh => a.cosh(),
            Tanh => a.tanh(),
            Abs => a.abs(),
            Sign if a == 0.0 => 0.0,
            Sign => a.signum(),
            Min => unless_nan(a.min(b)),
            Max => unless_nan(a.max(b)),
            Hypot => unless_nan(a.hypot(b)),
            Less => unless_nan(f64::from(a < b)),
            AtMost => unless_nan(f64::from(a <= b)),
            Equal => unless_nan(f64::from(a == b)),
            Select if a == 0.0 => third(),
            Select if a.is_nan() => a,
            Select => b,
            Lookup | FirstSlope | SecondSlope => lookup()[self as usize - Lookup as usize],
        }
    }
}
