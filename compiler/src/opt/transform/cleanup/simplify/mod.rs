//! Dominator-based value numbering, combined with constant folding, [algebra], branch folding, [load
//! elimination](memory) and the reuse of pure calls.
//!
//! The pass is one walk of the dominator tree with scoped tables. A fact that is learnt in a block, or on
//! its only incoming edge, is about SSA values, so it holds in every block that this one dominates. It is
//! forgotten when the walk leaves the block. Folding a branch kills its other edges immediately, so a whole
//! chain of branches folds in one walk.
//!
//! ```text
//! c = lt x, y; branch c, b1, b2
//! b1: d = le x, y; branch d, b3, b4     =>     b1: jump b3
//! ```

mod algebra;
mod facts;
mod memory;
mod versions;

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;
use unstack_runtime::fault::FaultKind;

use self::facts::ScopedFacts;
use self::versions::{MemoryVersions, OBJECT_ADDRESSES};
use crate::ir::cfg::{Cfg, Dominators, Predecessor, Visit};
use crate::ir::*;
use crate::opt::analysis::expressions::{ScalarExpr, ScalarExprs};
use crate::opt::analysis::module_facts::PassContext;
use crate::opt::analysis::references::is_reference;

/// Returns whether control flow changed, in which case another walk may find more.
pub fn run(function: &mut Function, context: &PassContext<'_>) -> bool {
    let cfg = Cfg::new(function);
    let dominators = Dominators::new(&cfg);
    let mut simplifier = Simplifier {
        memory: MemoryVersions::new(function, &cfg, &dominators, context.summaries),
        expressions: ScalarExprs::with_capacity(function.values.len()),
        replaced: SecondaryMap::with_capacity(function.values.len()),
        epochs: FxHashMap::default(),
        facts: ScopedFacts::default(),
        live_edges: SecondaryMap::new(),
        insts: Vec::new(),
        loc: function.start,
        flow_changed: false,
        function,
        context,
    };
    let mut leads_on: SecondaryMap<Block, bool> = SecondaryMap::new();
    for &visit in &dominators.walk {
        let Visit::Enter(block) = visit else {
            simplifier.facts.leave();
            continue;
        };
        simplifier.facts.enter();
        let mut retreating =
            cfg.predecessors[block].iter().filter(|from| cfg.is_retreating(from.block, block));
        let is_cycle = retreating.clone().next().is_some();
        let may_be_entered_later = retreating.any(|from| !dominators.dominates(block, from.block));
        let incoming = std::mem::take(&mut simplifier.live_edges[block]);
        if dominators
            .parent(block)
            .is_none_or(|parent| leads_on[parent] && (may_be_entered_later || !incoming.is_empty()))
        {
            simplifier.memory.enter(block, &incoming, may_be_entered_later);
            if let ([from], false) = (&*incoming, is_cycle) {
                simplifier.follow_only_edge(*from);
            }
            simplifier.block(block);
            leads_on[block] = !simplifier.function.blocks[block].terminator.edges.is_empty();
        }
    }
    simplifier.flow_changed
}

struct Simplifier<'a> {
    function: &'a mut Function,
    context: &'a PassContext<'a>,
    expressions: ScalarExprs,
    /// Each value's replacement, which is never itself replaced.
    replaced: SecondaryMap<Value, Option<Value>>,
    /// For each expression that uses a reference, the version of the objects' addresses at its definition.
    epochs: FxHashMap<Value, u32>,
    facts: ScopedFacts,
    memory: MemoryVersions,
    live_edges: SecondaryMap<Block, Vec<Predecessor>>,
    /// The new instructions of the block being rewritten.
    insts: Vec<Inst>,
    loc: Loc,
    flow_changed: bool,
}

impl Simplifier<'_> {
    fn current(&self, value: Value) -> Value {
        let value = self.replaced[value].unwrap_or(value);
        self.facts.constant(value).unwrap_or(value)
    }

    fn follow_only_edge(&mut self, from: Predecessor) {
        let edge = self.function.edge(from);
        for (&param, &arg) in self.function.blocks[edge.target].params.iter().zip(&edge.args) {
            self.replaced[param] = Some(arg);
        }
        let Terminator { flow, args, .. } = &self.function.blocks[from.block].terminator;
        match flow {
            Flow::Branch => self.assume(args[0], from.edge == 0),
            Flow::Switch(cases) => {
                if let (Some(&case), value) = (cases.get(from.edge as usize), args[0]) {
                    let case = self.function.int(self.function.ty(value), case);
                    self.facts.learn_constant(value, case);
                }
            }
            _ => {}
        }
    }

    fn block(&mut self, block: Block) {
        let mut trap = None;
        for mut inst in std::mem::take(&mut self.function.blocks[block].insts) {
            inst.args.iter_mut().for_each(|arg| *arg = self.current(*arg));
            self.loc = inst.loc;
            trap = self.inst(inst).err();
            if trap.is_some() {
                break;
            }
        }
        self.function.blocks[block].insts = std::mem::take(&mut self.insts);
        let ending = Terminator::exit(trap.map_or(Flow::Unreachable, Flow::Trap), &[], self.loc);
        let mut terminator = std::mem::replace(&mut self.function.blocks[block].terminator, ending);
        if trap.is_some() {
            self.flow_changed = true;
            return;
        }
        terminator.uses_mut().for_each(|arg| *arg = self.current(*arg));
        self.terminator(&mut terminator);
        for (target, edge) in terminator.successors().zip(0..) {
            self.live_edges[target].push(Predecessor { block, edge });
        }
        self.function.blocks[block].terminator = terminator;
        self.memory.leave(block);
    }

    /// Returns `Err` if the instruction always traps.
    fn inst(&mut self, mut inst: Inst) -> Result<(), Trap> {
        if let Some(expression) = ScalarExpr::of(&inst) {
            let result = inst.results[0];
            let simplest = self.compute(expression, self.function.ty(result), Some(result));
            self.replace(result, simplest);
            let overflows = matches!(inst.op, Op::Checked(_))
                && !self.function.is_constant(simplest)
                && inst.args.iter().all(|&arg| self.function.bits(arg).is_some());
            return if overflows { Err(FaultKind::IntegerOverflow.into()) } else { Ok(()) };
        }
        match inst.op {
            Op::TrapIf(trap) => match self.function.bits(inst.args[0]) {
                Some(0) => {}
                Some(_) => return Err(trap),
                None => {
                    self.assume(inst.args[0], false);
                    self.insts.push(inst);
                }
            },
            Op::Load(_) | Op::Store(_) | Op::Address => self.access(inst),
            Op::Call(callee) => {
                let results: Vec<Type> =
                    inst.results.iter().map(|&result| self.function.ty(result)).collect();
                inst.op = Op::Call(self.make_direct(callee, &mut inst.args, &results));
                self.call(inst);
            }
            _ => self.insts.push(inst),
        }
        Ok(())
    }

    fn replace(&mut self, value: Value, by: Value) {
        debug_assert_eq!(self.function.ty(value), self.function.ty(by));
        self.replaced[value] = Some(by).filter(|&by| by != value);
    }

    /// The simplest value that equals `expression`. If a new instruction is needed, it defines `result`.
    fn compute(&mut self, expression: ScalarExpr, ty: Type, result: Option<Value>) -> Value {
        if let Some(bits) = expression.evaluate(self.function, ty, |operand| self.function.bits(operand)) {
            return self.function.int(ty, bits);
        }
        if let Some(simpler) = self.rewrite(expression, ty) {
            return simpler;
        }
        if let Some(outcome) = self.facts.outcome(expression) {
            return self.function.int(ty, outcome.into());
        }
        if let Some(known) = self.facts.computed(expression, ty) {
            return self.current(known);
        }
        let result = result.unwrap_or_else(|| self.function.new_value(ty));
        self.insts.push(Inst::new(expression.op, expression.operands(), &[result], self.loc));
        self.expressions[result] = Some(expression);
        if expression.operands().iter().any(|&operand| is_reference(self.function, operand)) {
            self.epochs.insert(result, self.memory.current[OBJECT_ADDRESSES]);
        }
        self.facts.learn_computed(expression, ty, result);
        result
    }

    /// Whether the operands of a value's expression may be used again here. A reference may not after a
    /// safepoint, across which its object would then stay alive.
    fn may_reuse_operands(&self, value: Value) -> bool {
        self.epochs.get(&value).is_none_or(|&epoch| epoch == self.memory.current[OBJECT_ADDRESSES])
    }

    fn assume(&mut self, condition: Value, holds: bool) {
        let mut pending = vec![(condition, holds)];
        while let Some((condition, holds)) = pending.pop() {
            if self.function.is_constant(self.current(condition)) {
                continue;
            }
            let truth = self.function.int(Type::BOOL, holds.into());
            self.facts.learn_constant(condition, truth);
            let Some(ScalarExpr { op, args: [a, b, _] }) = self.expressions[condition] else { continue };
            match op {
                Op::Binary(BinaryOp::And) if holds && self.is_boolean(a) && self.is_boolean(b) => {
                    pending.extend([(a, true), (b, true)])
                }
                Op::Binary(BinaryOp::Or) if !holds => pending.extend([(a, false), (b, false)]),
                Op::Binary(BinaryOp::Xor) if self.function.bits(b) == Some(1) => pending.push((a, !holds)),
                Op::Compare(cond) if !cond.is_float() => {
                    let cond = if holds { cond } else { cond.negated().expect("it compares integers") };
                    self.facts.learn_relation(cond, a, b);
                    if cond == Cond::Eq && self.function.is_constant(b) && !self.function.is_constant(a) {
                        self.facts.learn_constant(a, b);
                    }
                }
                _ => {}
            }
        }
    }

    /// Devirtualises a call through a constant address. A call with the wrong signature is dead code, and
    /// is left alone.
    fn make_direct(&self, callee: Callee, args: &mut Values, results: &[Type]) -> Callee {
        if callee == Callee::Indirect
            && let Some(Constant::Func(func)) = self.function.values[args[0]].constant
            && let signature = &self.context.signatures[func]
            && signature.results == results
            && args[1..].iter().map(|&arg| self.function.ty(arg)).eq(signature.params.iter().copied())
        {
            args.remove(0);
            return Callee::Func(func);
        }
        callee
    }

    fn call(&mut self, inst: Inst) {
        let effects = self.context.summaries.of_inst(&inst);
        if effects.pure {
            if let Some(earlier) = self.facts.call_results(&inst).cloned() {
                return inst
                    .results
                    .iter()
                    .zip(earlier)
                    .for_each(|(&result, earlier)| self.replace(result, earlier));
            }
            self.facts.learn_call(&inst);
        }
        self.memory.clobber(effects);
        self.insts.push(inst);
    }

    fn terminator(&mut self, terminator: &mut Terminator) {
        let operand = terminator.args.first().and_then(|&arg| self.function.bits(arg));
        let taken = match (&terminator.flow, operand.and_then(|operand| terminator.flow.edge_for(operand))) {
            (_, Some(taken)) => taken,
            (Flow::Branch, None) => {
                if let Some(opposite) = self.negation_of(terminator.args[0]) {
                    terminator.args[0] = opposite;
                    terminator.edges.swap(0, 1);
                }
                return;
            }
            (&Flow::TailCall(callee), _) => {
                terminator.flow = Flow::TailCall(self.make_direct(
                    callee,
                    &mut terminator.args,
                    &self.function.signature.results,
                ));
                return;
            }
            _ => return,
        };
        // The taken edge may have been the rare one, but it is now the only one.
        if terminator.successors().any(|other| !self.function.blocks[other].cold) {
            self.function.blocks[terminator.edges[taken].target].cold = false;
        }
        *terminator = Terminator::jump(terminator.edges[taken].clone(), terminator.loc);
        self.flow_changed = true;
    }
}
