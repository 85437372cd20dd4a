//! A traced function: the list of its instructions.

use super::lanes::{LANES, Lanes, on_vectors};
use super::machine::{Chained, Machine, chained};
use crate::{Error, Result};

#[derive(Clone, Copy, Debug)]
pub(super) enum Operation {
    Input,
    Output,
    Constant(f64),
    Add,
    Subtract,
    SubtractFrom,
    Multiply,
    Divide,
    DivideInto,
    Negate,
    Twice,
    Square,
    Root,
    Invert,
    Magnitude,
    Less,
    AtMost,
    IfElseZero,
    Angle,
    /// One that has no vector code, or is too rare to need it, and its number of operands.
    Call(fn(f64, f64) -> f64, usize),
}

impl Operation {
    /// How many variables it reads.
    pub fn operands(self) -> usize {
        match self {
            Self::Input | Self::Constant(_) => 0,
            Self::Output | Self::Negate | Self::Twice | Self::Square => 1,
            Self::Root | Self::Invert | Self::Magnitude => 1,
            Self::Call(_, operands) => operands,
            _ => 2,
        }
    }

    /// The one that gives the same with its operands the other way round.
    pub fn mirrored(self) -> Option<Self> {
        match self {
            Self::Add | Self::Multiply => Some(self),
            Self::Subtract => Some(Self::SubtractFrom),
            Self::Divide => Some(Self::DivideInto),
            _ => None,
        }
    }

    /// The names are CasADi's.
    fn named(name: &str, constant: f64) -> Option<Self> {
        let (unary, binary) = (|call| Self::Call(call, 1), |call| Self::Call(call, 2));
        Some(match name {
            "input" => Self::Input,
            "output" => Self::Output,
            "const" => Self::Constant(constant),
            "add" => Self::Add,
            "sub" => Self::Subtract,
            "mul" => Self::Multiply,
            "div" => Self::Divide,
            "neg" => Self::Negate,
            "twice" => Self::Twice,
            "sq" => Self::Square,
            "sqrt" => Self::Root,
            "inv" => Self::Invert,
            "fabs" => Self::Magnitude,
            "lt" => Self::Less,
            "le" => Self::AtMost,
            "if_else_zero" => Self::IfElseZero,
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
            "atan2" => Self::Angle,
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
pub(super) struct Instruction {
    pub operation: Operation,
    pub result: usize,
    pub first: usize,
    pub second: usize,
}

/// A function of some inputs, as instructions on numbered variables.
#[derive(Clone, Debug)]
pub struct Tape {
    instructions: Vec<Instruction>,
    chain: Vec<Chained>,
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
            let operation = Operation::named(name, constant)
                .ok_or_else(|| invalid(format!("free of the operation '{name}'")))?;
            let operands = operation.operands();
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
        Ok(Self {
            chain: chained(&instructions, variables),
            instructions,
            variables,
            inputs,
            outputs,
        })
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
            if own.operation.operands() > 0 {
                (is_needed[own.first], is_needed[own.second]) = (true, true);
            }
            instructions.push(own);
        }
        instructions.reverse();
        let chain = chained(&instructions, self.variables);
        Self { instructions, chain, outputs: outputs.len(), ..*self }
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
        on_vectors(Machine { chain: &self.chain, inputs, variables, outputs });
    }
}
