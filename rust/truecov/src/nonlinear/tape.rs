//! A traced function: the list of its instructions, run on the lanes of a tile.

use super::lanes::{LANES, Lanes, vectorized};
use crate::{Error, Result};

#[derive(Clone, Copy, Debug)]
enum Operation {
    Input,
    Output,
    Constant(f64),
    Add,
    Subtract,
    Multiply,
    Divide,
    Negate,
    Twice,
    Square,
    Root,
    Invert,
    Magnitude,
    Less,
    AtMost,
    IfElseZero,
    /// One that has no vector code, or is too rare to need it.
    Call(fn(f64, f64) -> f64),
}

impl Operation {
    /// With the number of variables that it reads. The names are CasADi's.
    fn named(name: &str, constant: f64) -> Option<(Self, usize)> {
        let (unary, binary) = (|call| (Self::Call(call), 1), |call| (Self::Call(call), 2));
        Some(match name {
            "input" => (Self::Input, 0),
            "output" => (Self::Output, 1),
            "const" => (Self::Constant(constant), 0),
            "add" => (Self::Add, 2),
            "sub" => (Self::Subtract, 2),
            "mul" => (Self::Multiply, 2),
            "div" => (Self::Divide, 2),
            "neg" => (Self::Negate, 1),
            "twice" => (Self::Twice, 1),
            "sq" => (Self::Square, 1),
            "sqrt" => (Self::Root, 1),
            "inv" => (Self::Invert, 1),
            "fabs" => (Self::Magnitude, 1),
            "lt" => (Self::Less, 2),
            "le" => (Self::AtMost, 2),
            "if_else_zero" => (Self::IfElseZero, 2),
            "assign" => unary(|a, _| a),
            "exp" => unary(|a, _| a.exp()),
            "expm1" => unary(|a, _| a.exp_m1()),
            "log" => unary(|a, _| a.ln()),
            "log1p" => unary(|a, _| a.ln_1p()),
            "sin" => unary(|a, _| a.sin()),
            "cos" => unary(|a, _| a.cos()),
            "tan" => unary(|a, _| a.tan()),
            "asin" => unary(|a, _| a.asin()),
            "acos" => unary(|a, _| a.acos()),
            "atan" => unary(|a, _| a.atan()),
            "sinh" => unary(|a, _| a.sinh()),
            "cosh" => unary(|a, _| a.cosh()),
            "tanh" => unary(|a, _| a.tanh()),
            "asinh" => unary(|a, _| a.asinh()),
            "acosh" => unary(|a, _| a.acosh()),
            "atanh" => unary(|a, _| a.atanh()),
            "floor" => unary(|a, _| a.floor()),
            "ceil" => unary(|a, _| a.ceil()),
            "sign" => unary(|a, _| if a == 0.0 { a } else { a.signum() }),
            "not" => unary(|a, _| f64::from(a == 0.0)),
            "pow" | "constpow" => binary(f64::powf),
            "atan2" => binary(f64::atan2),
            "hypot" => binary(f64::hypot),
            "copysign" => binary(f64::copysign),
            "fmod" => binary(|a, b| a % b),
            // These pass NaN on, as NumPy's `minimum` and `maximum` do.
            "fmin" => binary(|a, b| if a <= b || a.is_nan() { a } else { b }),
            "fmax" => binary(|a, b| if a >= b || a.is_nan() { a } else { b }),
            "eq" => binary(|a, b| f64::from(a == b)),
            "ne" => binary(|a, b| f64::from(a != b)),
            "and" => binary(|a, b| f64::from(a != 0.0 && b != 0.0)),
            "or" => binary(|a, b| f64::from(a != 0.0 || b != 0.0)),
            _ => return None,
        })
    }
}

/// An input has its position as `first`, and an output as `result`.
#[derive(Clone, Copy, Debug)]
struct Instruction {
    operation: Operation,
    result: usize,
    first: usize,
    second: usize,
}

/// A function of some inputs, as instructions on numbered variables.
#[derive(Clone, Debug)]
pub struct Tape {
    instructions: Vec<Instruction>,
    variables: usize,
    inputs: usize,
    outputs: usize,
}

impl Tape {
    /// Each instruction is an operation's name, its result and its two operands, and a constant.
    /// An output that none of them writes is zero.
    pub fn new<'a>(
        given: impl IntoIterator<Item = (&'a str, [usize; 3], f64)>,
        inputs: usize,
        outputs: usize,
    ) -> Result<Self> {
        let invalid = |requirement| Error::Invalid { argument: "a trace", requirement };
        let (mut instructions, mut variables) = (Vec::new(), 1_usize);
        for (name, [result, first, second], constant) in given {
            let (operation, operands) = Operation::named(name, constant)
                .ok_or_else(|| invalid(format!("free of the operation '{name}'")))?;
            let second = if operands == 2 { second } else { first };
            let fits = match operation {
                Operation::Input => first < inputs,
                Operation::Output => result < outputs,
                _ => true,
            };
            if !fits || (operands > 0 && first.max(second) >= variables) {
                return Err(invalid("within its inputs, variables and outputs".into()));
            }
            if !matches!(operation, Operation::Output) {
                variables = variables.max(result.saturating_add(1));
            }
            instructions.push(Instruction { operation, result, first, second });
        }
        Ok(Self { instructions, variables, inputs, outputs })
    }

    /// How many inputs and outputs it has.
    pub fn shape(&self) -> (usize, usize) {
        (self.inputs, self.outputs)
    }

    /// With only these outputs, in this order, and only the instructions that they need.
    pub(super) fn select(&self, outputs: &[usize]) -> Self {
        let mut places = vec![None; self.outputs];
        outputs.iter().enumerate().for_each(|(place, &output)| places[output] = Some(place));
        let (mut is_needed, mut instructions) = (vec![false; self.variables], Vec::new());
        for mut own in self.instructions.iter().rev().copied() {
            if matches!(own.operation, Operation::Output) {
                let Some(place) = places[own.result] else { continue };
                own.result = place;
            } else if !std::mem::take(&mut is_needed[own.result]) {
                continue;
            }
            if !matches!(own.operation, Operation::Input | Operation::Constant(_)) {
                (is_needed[own.first], is_needed[own.second]) = (true, true);
            }
            instructions.push(own);
        }
        instructions.reverse();
        Self { instructions, outputs: outputs.len(), ..*self }
    }

    /// The outputs of one point after another, from their inputs in the same layout.
    pub fn evaluate(&self, points: &[f64]) -> Vec<f64> {
        let mut inputs = vec![Lanes::ZERO; self.inputs];
        let (mut outputs, mut variables) = (vec![Lanes::ZERO; self.outputs], Vec::new());
        let mut results = Vec::new();
        for tile in points.chunks(LANES * self.inputs.max(1)) {
            let count = tile.len() / self.inputs.max(1);
            for (i, input) in inputs.iter_mut().enumerate().filter(|_| count > 0) {
                *input = Lanes::from_fn(|lane| tile[lane.min(count - 1) * self.inputs + i]);
            }
            self.run(&inputs, &mut variables, &mut outputs);
            (0..count).for_each(|lane| results.extend(outputs.iter().map(|own| own.0[lane])));
        }
        results
    }

    /// The outputs that it never writes are left as they are.
    pub(super) fn run(&self, inputs: &[Lanes], variables: &mut Vec<Lanes>, outputs: &mut [Lanes]) {
        if variables.len() < self.variables {
            variables.resize(self.variables, Lanes::ZERO);
        }
        let variables = &mut variables[..];
        vectorized!({
            for instruction in &self.instructions {
                instruction.run(inputs, variables, outputs);
            }
        });
    }
}

impl Instruction {
    #[inline(always)]
    fn run(&self, inputs: &[Lanes], variables: &mut [Lanes], outputs: &mut [Lanes]) {
        match self.operation {
            Operation::Input => variables[self.result] = inputs[self.first],
            Operation::Output => outputs[self.result] = variables[self.first],
            Operation::Constant(value) => variables[self.result] = Lanes::splat(value),
            Operation::Add => self.apply(variables, |a, b| a + b),
            Operation::Subtract => self.apply(variables, |a, b| a - b),
            Operation::Multiply => self.apply(variables, |a, b| a * b),
            Operation::Divide => self.apply(variables, |a, b| a / b),
            Operation::Negate => self.apply(variables, |a, _| -a),
            Operation::Twice => self.apply(variables, |a, _| a + a),
            Operation::Square => self.apply(variables, |a, _| a * a),
            Operation::Root => self.apply(variables, |a, _| a.sqrt()),
            Operation::Invert => self.apply(variables, |a, _| 1.0 / a),
            Operation::Magnitude => self.apply(variables, |a, _| a.abs()),
            Operation::Less => self.apply(variables, |a, b| f64::from(a < b)),
            Operation::AtMost => self.apply(variables, |a, b| f64::from(a <= b)),
            Operation::IfElseZero => self.apply(variables, |a, b| if a == 0.0 { 0.0 } else { b }),
            Operation::Call(function) => {
                variables[self.result] =
                    variables[self.first].zip_once(&variables[self.second], function);
            }
        }
    }

    /// The result may be an operand, so each piece is read before it is written.
    #[inline(always)]
    fn apply(&self, variables: &mut [Lanes], function: impl Fn(f64, f64) -> f64) {
        const PIECE: usize = 8;
        for piece in 0..LANES / PIECE {
            let a = variables[self.first].0.as_chunks::<PIECE>().0[piece];
            let b = variables[self.second].0.as_chunks::<PIECE>().0[piece];
            let result = &mut variables[self.result].0.as_chunks_mut::<PIECE>().0[piece];
            for i in 0..PIECE {
                result[i] = function(a[i], b[i]);
            }
        }
    }
}
