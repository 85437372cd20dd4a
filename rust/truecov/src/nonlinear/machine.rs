//! Runs a tape's instructions on the lanes of a tile.
//!
//! Most instructions take the result of the one before. So that result stays in the processor's
//! registers, and goes to memory only if a later instruction reads it there.

use pulp::Simd;

use super::angle::atan2;
use super::lanes::{Lanes, OnVectors};
use super::tape::{Instruction, Operation};

/// An instruction whose first operand is the last result, unless it `loads` another.
#[derive(Clone, Copy, Debug)]
pub(super) struct Chained {
    instruction: Instruction,
    loads: bool,
    stores: bool,
}

/// For instructions on so many variables.
pub(super) fn chained(instructions: &[Instruction], variables: usize) -> Vec<Chained> {
    let (mut held, mut chain) = (None, Vec::new());
    for mut instruction in instructions.iter().copied() {
        let Instruction { operation, first, second, .. } = &mut instruction;
        if let Some(mirrored) = operation.mirrored().filter(|_| held == Some(*second)) {
            (*operation, *first, *second) = (mirrored, *second, *first);
        }
        let loads = operation.operands() > 0 && held != Some(*first);
        let is_output = matches!(operation, Operation::Output);
        held = Some(if is_output { instruction.first } else { instruction.result });
        chain.push(Chained { instruction, loads, stores: false });
    }
    let mut is_read = vec![false; variables];
    for Chained { instruction, loads, stores } in chain.iter_mut().rev() {
        if !matches!(instruction.operation, Operation::Output) {
            *stores = std::mem::take(&mut is_read[instruction.result]);
        }
        if *loads {
            is_read[instruction.first] = true;
        }
        if instruction.operation.operands() == 2 {
            is_read[instruction.second] = true;
        }
    }
    chain
}

pub(super) struct Machine<'a> {
    pub chain: &'a [Chained],
    pub inputs: &'a [Lanes],
    pub variables: &'a mut [Lanes],
    pub outputs: &'a mut [Lanes],
}

impl OnVectors for Machine<'_> {
    #[inline(always)]
    fn run<S: Simd, const VECTORS: usize>(self, simd: S) {
        let Self { chain, inputs, variables, outputs } = self;
        let mut held = [simd.splat_f64s(0.0); VECTORS];
        for Chained { instruction, loads, stores } in chain {
            let Instruction { operation, result, first, second } = instruction;
            if *loads {
                held = *variables[*first].vectors::<S, VECTORS>();
            }
            macro_rules! apply {
                (|$a:ident| $value:expr) => {
                    for $a in &mut held {
                        *$a = $value;
                    }
                };
                (|$a:ident, $b:ident| $value:expr) => {
                    for ($a, &$b) in held.iter_mut().zip(variables[*second].vectors::<S, VECTORS>())
                    {
                        *$a = $value;
                    }
                };
            }
            // Plain branches to the most common ones are predicted better than a table of jumps.
            if matches!(operation, Operation::Multiply) {
                apply!(|a, b| simd.mul_f64s(*a, b));
            } else if matches!(std::hint::black_box(operation), Operation::Add) {
                apply!(|a, b| simd.add_f64s(*a, b));
            } else {
                let [zero, one] = [simd.splat_f64s(0.0), simd.splat_f64s(1.0)];
                match *std::hint::black_box(operation) {
                    Operation::Input => held = *inputs[*first].vectors::<S, VECTORS>(),
                    Operation::Output => *outputs[*result].vectors_mut::<S, VECTORS>() = held,
                    Operation::Constant(value) => held = [simd.splat_f64s(value); VECTORS],
                    Operation::Multiply | Operation::Add => unreachable!("they are taken above"),
                    Operation::Subtract => apply!(|a, b| simd.sub_f64s(*a, b)),
                    Operation::SubtractFrom => apply!(|a, b| simd.sub_f64s(b, *a)),
                    Operation::Divide => apply!(|a, b| simd.div_f64s(*a, b)),
                    Operation::DivideInto => apply!(|a, b| simd.div_f64s(b, *a)),
                    Operation::Negate => apply!(|a| simd.neg_f64s(*a)),
                    Operation::Twice => apply!(|a| simd.add_f64s(*a, *a)),
                    Operation::Square => apply!(|a| simd.mul_f64s(*a, *a)),
                    Operation::Root => apply!(|a| simd.sqrt_f64s(*a)),
                    Operation::Invert => apply!(|a| simd.div_f64s(one, *a)),
                    Operation::Magnitude => apply!(|a| simd.abs_f64s(*a)),
                    Operation::Less => {
                        apply!(|a, b| simd.select_f64s(simd.less_than_f64s(*a, b), one, zero))
                    }
                    Operation::AtMost => apply!(|a, b| simd.select_f64s(
                        simd.less_than_or_equal_f64s(*a, b),
                        one,
                        zero
                    )),
                    Operation::IfElseZero => {
                        apply!(|a, b| simd.select_f64s(simd.equal_f64s(*a, zero), zero, b))
                    }
                    Operation::Angle => {
                        let mut first = Lanes::ZERO;
                        *first.vectors_mut::<S, VECTORS>() = held;
                        held = *atan2(&first, &variables[*second]).vectors::<S, VECTORS>();
                    }
                    Operation::Call(function, operands) => {
                        let mut first = Lanes::ZERO;
                        *first.vectors_mut::<S, VECTORS>() = held;
                        let second = if operands == 2 { &variables[*second] } else { &first };
                        held = *first.zip_once(second, function).vectors::<S, VECTORS>();
                    }
                }
            }
            if *stores {
                *variables[*result].vectors_mut::<S, VECTORS>() = held;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand_xoshiro::Xoshiro256PlusPlus;
    use rand_xoshiro::rand_core::{RngCore, SeedableRng};

    use super::super::lanes::Dispatch;
    use super::*;
    use crate::linalg::InstructionSet;

    type Plain = fn(f64, f64) -> f64;
    const OPERATIONS: [(Operation, Plain); 15] = [
        (Operation::Add, |a, b| a + b),
        (Operation::Subtract, |a, b| a - b),
        (Operation::Multiply, |a, b| a * b),
        (Operation::Divide, |a, b| a / b),
        (Operation::Negate, |a, _| -a),
        (Operation::Twice, |a, _| 2.0 * a),
        (Operation::Square, |a, _| a * a),
        (Operation::Root, |a, _| a.sqrt()),
        (Operation::Invert, |a, _| 1.0 / a),
        (Operation::Magnitude, |a, _| a.abs()),
        (Operation::Less, |a, b| f64::from(a < b)),
        (Operation::AtMost, |a, b| f64::from(a <= b)),
        (Operation::IfElseZero, |a, b| if a == 0.0 { 0.0 } else { b }),
        (Operation::Call(f64::atan2, 2), f64::atan2),
        (Operation::Constant(1.5), |_, _| 1.5),
    ];

    #[test]
    fn chaining_changes_no_result_on_any_instruction_set() {
        const SIZE: usize = 3;
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut below = |limit: usize| random.next_u32() as usize % limit;
        for _ in 0..500 {
            let inputs = [(); SIZE].map(|()| Lanes::from_fn(|_| below(9) as f64 / 2.0 - 1.0));
            let moves = |operation| {
                (0..SIZE).map(move |i| Instruction { operation, result: i, first: i, second: i })
            };
            let (mut instructions, mut expected) =
                (Vec::from_iter(moves(Operation::Input)), inputs);
            for _ in 0..8 {
                let (operation, plain) = OPERATIONS[below(OPERATIONS.len())];
                let [result, first, second] = [(); 3].map(|()| below(SIZE));
                instructions.push(Instruction { operation, result, first, second });
                expected[result] = expected[first].zip(&expected[second], plain);
            }
            instructions.extend(moves(Operation::Output));
            for set in InstructionSet::available() {
                let ([mut variables, mut outputs], chain) =
                    ([[Lanes::ZERO; SIZE]; 2], chained(&instructions, SIZE));
                set.run(Dispatch(Machine {
                    chain: &chain,
                    inputs: &inputs,
                    variables: &mut variables,
                    outputs: &mut outputs,
                }));
                let text = |rows: [Lanes; SIZE]| format!("{rows:?}");
                assert_eq!(text(outputs), text(expected), "{instructions:?}");
            }
        }
    }
}
