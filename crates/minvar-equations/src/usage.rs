//! What a tape's values depend on: which variables, and which parts of the tables.

use crate::operation::Operation::*;
use crate::{Table, Tape};

impl Tape {
    /// Marks the registers that these rows' values come from. Of a condition, only the branch that
    /// the `registers` of a run have taken counts, and without a run neither does.
    fn mark_sources(
        &self,
        rows: impl Iterator<Item = usize>,
        registers: Option<&[f64]>,
        marks: &mut Vec<bool>,
    ) {
        marks.clear();
        marks.resize(self.register_count(), false);
        rows.for_each(|row| marks[self.results[row] as usize] = true);
        for (register, step) in self.numbered_steps().rev() {
            if !marks[register] {
                continue;
            }
            let operands = step.numbers.map(|number| number as usize);
            if step.operation == Select {
                marks[operands[0]] = true;
                if let Some(condition) =
                    registers.map(|all| all[operands[0]]).filter(|it| !it.is_nan())
                {
                    marks[operands[if condition == 0.0 { 2 } else { 1 }]] = true;
                }
            } else {
                operands[..step.operation.operands()]
                    .iter()
                    .for_each(|&operand| marks[operand] = true);
            }
        }
    }

    /// For each state, input and so on, whether these rows' values needed it in the run that left
    /// these registers. Without a run, whether they need it whichever way their conditions go.
    pub fn needs(&self, rows: impl Iterator<Item = usize>, registers: Option<&[f64]>) -> Vec<bool> {
        let mut marks = Vec::new();
        self.mark_sources(rows, registers, &mut marks);
        marks
    }

    /// Whether any value can jump.
    pub fn can_jump(&self, rows: usize) -> bool {
        let mut jumps = vec![false; self.register_count()];
        for (register, step) in self.numbered_steps() {
            let operands = &step.numbers[..step.operation.operands()];
            jumps[register] =
                matches!(step.operation, Sign | Less | AtMost | Equal | Select | Atan2)
                    || operands.iter().any(|&operand| jumps[operand as usize]);
        }
        self.results[..rows].iter().any(|&register| jumps[register as usize])
    }

    /// Whether this row's value is itself an angle: an `atan2` or one of these states, perhaps
    /// scaled or shifted. A sine of one, or a length, is not.
    pub fn is_angle(&self, row: usize, angle_states: impl Iterator<Item = usize>) -> bool {
        let mut angles = vec![false; self.register_count()];
        angle_states.for_each(|state| angles[state] = true);
        for (register, step) in self.numbered_steps() {
            let is_angle = |operand: usize| angles[step.numbers[operand] as usize];
            angles[register] = match step.operation {
                Atan2 => true,
                Add | Subtract => is_angle(0) || is_angle(1),
                Multiply => is_angle(0) != is_angle(1),
                Divide => is_angle(0) && !is_angle(1),
                Negate => is_angle(0),
                Select => is_angle(1) || is_angle(2),
                _ => false,
            };
        }
        angles[self.results[row] as usize]
    }
}

/// How far along each axis the tables have been read.
#[derive(Debug, Clone, Default)]
pub struct Extents {
    /// For each table and axis, the least and the largest of its points and of its arguments.
    ranges: Vec<[[f64; 2]; 2]>,
    marks: Vec<bool>,
}

impl Extents {
    pub fn new<'a>(tables: impl Iterator<Item = &'a Table>) -> Self {
        let axes = |table: &Table| [0, table.variables() - 1].map(|axis| table.ends(axis));
        Self { ranges: tables.map(axes).collect(), marks: Vec::new() }
    }

    pub fn of(&self, table: usize, axis: usize) -> [f64; 2] {
        self.ranges[table][axis]
    }

    /// Takes in the readings of tables that these rows' values needed, in the run that left these
    /// registers.
    #[inline]
    pub fn widen(&mut self, tape: &Tape, registers: &[f64], rows: impl Iterator<Item = usize>) {
        let mut rows = Some(rows);
        for (register, step) in &tape.lookups {
            let table = step.numbers[2] as usize;
            for axis in 0..tape.tables[table].variables() {
                let (value, [low, high]) =
                    (registers[step.numbers[axis] as usize], &mut self.ranges[table][axis]);
                if value < *low || value > *high {
                    if let Some(rows) = rows.take() {
                        tape.mark_sources(rows, Some(registers), &mut self.marks);
                    }
                    if self.marks[*register] {
                        (*low, *high) = (low.min(value), high.max(value));
                    }
                }
            }
        }
    }
}
