//! Rewrites a function using its intervals. An operand with one possible value becomes that constant, and
//! an operation becomes a cheaper one that agrees with it on every possible operand.

use super::walk::{Arrivals, Observer, RangeState, RangeWalk};
use super::wide_index::WideIndex;
use crate::ir::BinaryOp::*;
use crate::ir::loops::Loops;
use crate::ir::*;
use crate::opt::analysis::expressions::ScalarExpr;
use crate::opt::analysis::interval::Interval;
use crate::opt::transform::divide;
use crate::opt::transform::emitter::InstEmitter;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Goal {
    Simplify,
    /// Also expands divisions and widens indexes. That obscures ranges and common subexpressions, so it is
    /// done last.
    ExpandDivisions,
}

enum Edit {
    /// The operand at this index is a constant.
    Operand(usize, i64),
    Op(Op),
    /// The result equals this value, which has the same type.
    Identity(Value),
    /// Expand a division, given the intervals of its dividend and divisor.
    Division(Interval, Interval),
    /// A flooring remainder is compared with zero, so the cheaper truncating remainder will do.
    TestRemainder(Value, Value),
    /// Replace a comparison of a sum with a constant by a comparison of this term with this constant.
    CompareTerm(Value, i64),
    /// Replace the index of a load or store.
    Index(WideIndex),
    /// Remove the cases of a switch that lie outside this interval.
    Cases(Interval),
}

/// Edits grouped by block and sorted by instruction index. A terminator's index is one past the last
/// instruction.
pub struct Edits(Vec<(Block, usize, Edit)>);

struct EditPlanner<'a> {
    goal: Goal,
    loops: &'a Loops,
    edits: Vec<(Block, usize, Edit)>,
}

pub fn plan(walk: &RangeWalk<'_>, arrivals: &Arrivals, goal: Goal) -> Edits {
    let mut planner = EditPlanner { goal, loops: &walk.inputs.loops, edits: Vec::new() };
    walk.run(arrivals, &mut planner);
    Edits(planner.edits)
}

impl Observer for EditPlanner<'_> {
    fn inst(&mut self, state: &RangeState<'_>, block: Block, index: usize) {
        let inst = &state.function.blocks[block].insts[index];
        self.note_constants(state, block, index, inst.args.iter().copied());
        if self.goal == Goal::ExpandDivisions && matches!(inst.op, Op::Load(_) | Op::Store(_)) {
            self.edits
                .extend(WideIndex::of(state, inst.args[1]).map(|wide| (block, index, Edit::Index(wide))));
        }
        if let Some(expression) = ScalarExpr::of(inst).filter(|_| state.function.ty(inst.args[0]).is_int()) {
            let edit = cheaper(state, expression, state.function.ty(inst.results[0]), self.goal);
            // In a loop, the sum is often the term's next value, and using the term would keep both live.
            let edit =
                edit.or_else(|| compare_term(state, expression).filter(|_| self.loops.depth(block) == 0));
            self.edits.extend(edit.map(|edit| (block, index, edit)));
        }
    }

    fn terminator(&mut self, state: &RangeState<'_>, block: Block) {
        let BlockData { insts, terminator, .. } = &state.function.blocks[block];
        self.note_constants(state, block, insts.len(), terminator.uses());
        if let Flow::Switch(cases) = &terminator.flow
            && let possible = state.of(terminator.args[0])
            && !cases.iter().all(|&case| possible.includes(Interval::only(case)))
        {
            self.edits.push((block, insts.len(), Edit::Cases(possible)));
        }
    }
}

fn cheaper(
    state: &RangeState<'_>,
    ScalarExpr { op, args: [x, y, _] }: ScalarExpr,
    ty: Type,
    goal: Goal,
) -> Option<Edit> {
    let (a, b) = (state.of(x), state.of(y));
    let are_natural = a.is_natural() && b.is_natural();
    let source =
        state.expressions[x].map(|definition| (definition.op, definition.args[0], definition.args[1]));
    match op {
        Op::Checked(op) => Interval::fitting(ty, a.exact(op, b)).map(|_| Edit::Op(Op::Binary(op.wrapping()))),
        Op::Binary(RemS | RemU | ModFloor) if are_natural && a.high < b.low => Some(Edit::Identity(x)),
        Op::Binary(op) if op.is_division() && goal == Goal::ExpandDivisions => Some(Edit::Division(a, b)),
        Op::Binary(DivS | DivFloor) if are_natural => Some(Edit::Op(Op::Binary(DivU))),
        Op::Binary(RemS | ModFloor) if are_natural => Some(Edit::Op(Op::Binary(RemU))),
        Op::Binary(And) if a.is_natural() && b.constant()? & a.covering_mask() == a.covering_mask() => {
            Some(Edit::Identity(x))
        }
        // Canonicalise to signed, so that a loop's test and a bounds check become the same comparison.
        Op::Compare(cond) if are_natural && cond.signed() != cond => {
            Some(Edit::Op(Op::Compare(cond.signed())))
        }
        Op::Compare(Cond::Ne)
            if state.function.ty(x) == Type::BOOL && a == Interval::BOOLEAN && b.constant() == Some(0) =>
        {
            Some(Edit::Identity(x))
        }
        Op::Compare(Cond::Eq | Cond::Ne) if b.constant() == Some(0) => match source? {
            (Op::Binary(ModFloor), dividend, divisor) if !state.function.is_constant(divisor) => {
                Some(Edit::TestRemainder(dividend, divisor))
            }
            _ => None,
        },
        Op::Convert(extension @ (Conversion::SignExtend | Conversion::ZeroExtend)) => {
            let kept = Interval {
                low: if extension == Conversion::ZeroExtend { 0 } else { state.function.ty(x).lowest() },
                high: state.function.ty(x).highest(),
            };
            match source {
                Some((Op::Convert(Conversion::Truncate), wide, _))
                    if state.function.ty(wide) == ty && kept.includes(state.of(wide)) =>
                {
                    Some(Edit::Identity(wide))
                }
                _ => (extension == Conversion::SignExtend && a.is_natural())
                    .then_some(Edit::Op(Op::Convert(Conversion::ZeroExtend))),
            }
        }
        _ => None,
    }
}

/// `x + 1 < 5` is `x < 4` if the sum does not wrap. Tests of `x + 1` and `x + 2` can then imply one another.
fn compare_term(
    state: &RangeState<'_>,
    ScalarExpr { op, args: [sum, bound, _] }: ScalarExpr,
) -> Option<Edit> {
    let Op::Compare(cond) = op else { return None };
    let ScalarExpr { op: Op::Binary(Add), args: [term, offset, _] } = state.expressions[sum]? else {
        return None;
    };
    let (ty, bound, offset) =
        (state.function.ty(sum), state.function.bits(bound)?, state.function.bits(offset)?);
    Interval::fitting(ty, state.of(term).exact(Arithmetic::Add, Interval::only(offset)))?;
    let moved = Interval::fitting(ty, Interval::only(bound).exact(Arithmetic::Sub, Interval::only(offset)))?;
    (cond.signed() == cond).then_some(Edit::CompareTerm(term, moved.low))
}

impl EditPlanner<'_> {
    fn note_constants(
        &mut self,
        state: &RangeState<'_>,
        block: Block,
        index: usize,
        operands: impl Iterator<Item = Value>,
    ) {
        for (position, value) in operands.enumerate().filter(|&(_, value)| !state.function.is_constant(value))
        {
            self.edits
                .extend(state.of(value).constant().map(|bits| (block, index, Edit::Operand(position, bits))));
        }
    }
}

impl Edits {
    /// Returns whether anything changed.
    pub fn apply(self, function: &mut Function) -> bool {
        for same_block in self.0.chunk_by(|a, b| a.0 == b.0) {
            let block = same_block[0].0;
            let mut edits = same_block.iter().peekable();
            for (index, mut inst) in std::mem::take(&mut function.blocks[block].insts).into_iter().enumerate()
            {
                while let Some((.., edit)) = edits.next_if(|edit| edit.1 == index) {
                    edit_inst(&mut InstEmitter { function, block, loc: inst.loc }, &mut inst, edit);
                }
                function.blocks[block].insts.push(inst);
            }
            edit_terminator(function, block, edits.map(|(.., edit)| edit));
        }
        !self.0.is_empty()
    }
}

fn edit_inst(emitter: &mut InstEmitter<'_>, inst: &mut Inst, edit: &Edit) {
    let same = match *edit {
        Edit::Operand(position, bits) => {
            return inst.args[position] =
                emitter.function.int(emitter.function.ty(inst.args[position]), bits);
        }
        Edit::Op(op) => return inst.op = op,
        Edit::CompareTerm(term, bound) => {
            return inst.args =
                Values::from_slice(&[term, emitter.function.int(emitter.function.ty(term), bound)]);
        }
        Edit::Index(ref wide) => return inst.args[1] = wide.emit(emitter),
        Edit::TestRemainder(dividend, divisor) => {
            return inst.args[0] = emitter.binary(RemS, dividend, divisor);
        }
        Edit::Identity(value) => value,
        Edit::Division(dividend, divisor) => divide::expand(emitter, inst, dividend, divisor),
        Edit::Cases(_) => unreachable!("only a terminator has cases"),
    };
    // `simplify` replaces `x | x` by `x`.
    (inst.op, inst.args) = (Op::Binary(Or), Values::from_slice(&[same, same]));
}

fn edit_terminator<'a>(function: &mut Function, block: Block, edits: impl Iterator<Item = &'a Edit>) {
    let mut terminator = function.blocks[block].terminator.clone();
    let mut operands: Vec<&mut Value> = terminator.uses_mut().collect();
    let mut possible = None;
    for edit in edits {
        match *edit {
            Edit::Operand(position, bits) => {
                *operands[position] = function.int(function.ty(*operands[position]), bits)
            }
            Edit::Cases(interval) => possible = Some(interval),
            _ => unreachable!("a terminator has no operation"),
        }
    }
    if let (Some(possible), Flow::Switch(cases)) = (possible, &mut terminator.flow) {
        let can_happen = |case: &i64| possible.includes(Interval::only(*case));
        let mut keys = cases.iter();
        terminator.edges.retain(|_| keys.next().is_none_or(can_happen));
        *cases = cases.iter().copied().filter(can_happen).collect();
    }
    function.blocks[block].terminator = terminator;
}
