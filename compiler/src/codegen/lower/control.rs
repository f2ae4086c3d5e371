//! Lowers terminators, and chooses which successor of a branch comes next in the machine code.

use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::{self as clif, InstBuilder, InstructionData, types};
use cranelift_frontend::Switch;
use rustc_hash::FxHashMap;

use super::{InstRole, Lowering, Symbol, TRAP_CODE};
use crate::ir::*;

/// A switch becomes a jump table if it has at least this many cases and the table would not be too sparse.
const MIN_TABLE_CASES: usize = 5;
const MAX_SLOTS_PER_CASE: u64 = 32;

impl Lowering<'_> {
    pub(super) fn terminator(&mut self, block: Block) {
        let Terminator { flow, args, edges, loc } = &self.function.blocks[block].terminator;
        self.set_origin(*loc, InstRole::Plain);
        let operands = self.all(args);
        match flow {
            Flow::Jump => self.jump(&edges[0]),
            Flow::Branch => self.branch(block, operands[0], &edges[0], &edges[1]),
            Flow::Switch(cases) => self.switch(block, operands[0], cases),
            Flow::Return => _ = self.builder.ins().return_(&operands),
            Flow::TailCall(Callee::Func(func)) => {
                let callee = self.callee(Symbol::Func(*func));
                self.builder.ins().return_call(callee, &operands);
            }
            Flow::TailCall(_) => {
                let signature = self.indirect_signature(&args[1..], self.function.signature.results.clone());
                self.builder.ins().return_call_indirect(signature, operands[0], &operands[1..]);
            }
            Flow::Trap(trap) => {
                self.set_origin(*loc, InstRole::Trap(*trap));
                self.builder.ins().trap(TRAP_CODE);
            }
            Flow::Unreachable => {
                self.set_origin(*loc, InstRole::Unreachable);
                self.builder.ins().trap(TRAP_CODE);
            }
        }
    }

    fn edge_args(&mut self, edge: &Edge) -> Vec<clif::BlockArg> {
        let pass = |&arg: &Value| {
            let value = self.value(arg);
            match self.function.ty(arg) {
                _ if !self.cuts.contains(&(arg, edge.target)) => value,
                Type::F32 | Type::F64 | Type::V128 => self.builder.ins().band(value, value),
                // A copy that starts a new web. Unlike other operations, this one is not tied to its
                // operand's register.
                _ => self.builder.ins().iadd_imm_s(value, 0),
            }
        };
        edge.args.iter().map(pass).map(Into::into).collect()
    }

    fn jump(&mut self, edge: &Edge) {
        let (target, args) = (self.clif_block(edge.target), self.edge_args(edge));
        self.builder.ins().jump(target, &args);
    }

    /// Cranelift places a branch's second successor next, so the likelier edge is made the second.
    fn branch(&mut self, block: Block, condition: clif::Value, if_true: &Edge, if_false: &Edge) {
        let shape = self.shape;
        // A loop is more likely to be entered than skipped, and to continue than to exit.
        let depth = |edge: &Edge| match &self.function.blocks[edge.target].terminator {
            Terminator { flow: Flow::Jump, edges, .. } => {
                shape.loops.depth(edge.target).max(shape.loops.depth(edges[0].target))
            }
            _ => shape.loops.depth(edge.target),
        };
        let [if_true, if_false] =
            [if_true, if_false].map(|edge| (edge, (!shape.cold[edge.target], depth(edge))));
        let next_is_true = if_true.1 >= if_false.1;
        let ((taken, taken_odds), (next, next_odds)) =
            if next_is_true { (if_false, if_true) } else { (if_true, if_false) };
        let is_back_edge = shape.cfg.is_retreating(block, next.target);
        // Cranelift would put the moves for an edge to a join block right here, in the way of the likelier
        // edge.
        let is_cold =
            taken_odds < next_odds && shape.cfg.predecessors[taken.target].len() > 1 && !is_back_edge;
        // It would also materialise the edge's constants before the branch, on both paths.
        let has_constants = taken.args.iter().any(|&arg| self.function.is_constant(arg));
        let landing =
            (is_cold || (has_constants && taken_odds < next_odds)).then(|| self.builder.create_block());
        let likely = (self.clif_block(next.target), self.edge_args(next));
        let unlikely = match landing {
            Some(landing) => (landing, Vec::new()),
            None => (self.clif_block(taken.target), self.edge_args(taken)),
        };
        // A loop's header cannot be placed next, and as the second successor it would need a jump of its
        // own.
        let (first, second) = if is_back_edge { (likely, unlikely) } else { (unlikely, likely) };
        let condition = if next_is_true == is_back_edge { condition } else { self.negate(condition) };
        self.builder.ins().brif(condition, first.0, &first.1, second.0, &second.1);
        if let Some(landing) = landing {
            self.land(landing, taken, is_cold);
        }
    }

    /// Fills a landing block, which only passes an edge's arguments to its target.
    fn land(&mut self, landing: clif::Block, edge: &Edge, is_cold: bool) {
        self.builder.switch_to_block(landing);
        self.addresses.clear();
        if is_cold {
            self.builder.set_cold_block(landing);
        }
        self.jump(edge);
    }

    fn negate(&mut self, condition: clif::Value) -> clif::Value {
        let graph = &self.builder.func.dfg;
        match graph.value_def(condition).inst().map(|inst| graph.insts[inst]) {
            Some(InstructionData::IntCompare { cond, args: [a, b], .. }) => {
                self.builder.ins().icmp(cond.complement(), a, b)
            }
            // Not every back end has the unordered comparisons.
            Some(InstructionData::FloatCompare { cond, args: [a, b], .. })
                if self.isa.name() != "aarch64" =>
            {
                self.builder.ins().fcmp(cond.complement(), a, b)
            }
            _ => self.builder.ins().icmp_imm_u(IntCC::Equal, condition, 0),
        }
    }

    fn switch(&mut self, block: Block, value: clif::Value, cases: &[i64]) {
        let terminator = &self.function.blocks[block].terminator;
        let (ty, value) = match self.function.ty(terminator.args[0]) {
            Type::I16 => {
                let narrow = self.exact_value(terminator.args[0]);
                (Type::I32, self.builder.ins().sextend(types::I32, narrow))
            }
            ty => (ty, value),
        };
        // Each distinct edge with arguments needs a landing block to pass them.
        let mut landings: Vec<(clif::Block, &Edge)> = Vec::new();
        let mut known: FxHashMap<(Block, &[Value]), clif::Block> = FxHashMap::default();
        let mut targets = Vec::new();
        for edge in &terminator.edges {
            targets.push(*known.entry((edge.target, &edge.args)).or_insert_with(|| {
                if edge.args.is_empty() {
                    return self.clif_block(edge.target);
                }
                landings.push((self.builder.create_block(), edge));
                landings[landings.len() - 1].0
            }));
        }
        let default = targets[cases.len()];
        let (lowest, highest) =
            (cases.iter().copied().min().unwrap_or(0), cases.iter().copied().max().unwrap_or(0));
        if cases.len() >= MIN_TABLE_CASES
            && highest.abs_diff(lowest) / MAX_SLOTS_PER_CASE < cases.len() as u64
        {
            let mut slots = vec![default; highest.abs_diff(lowest) as usize + 1];
            for (case, &target) in cases.iter().zip(&targets) {
                slots[case.abs_diff(lowest) as usize] = target;
            }
            self.jump_table(ty, value, lowest, &slots, default);
        } else {
            let mut search = Switch::new();
            for (&case, &target) in cases.iter().zip(&targets) {
                search.set_entry(ty.unsigned(case).into(), target);
            }
            search.emit(&mut self.builder, value, default);
        }
        for (landing, edge) in landings {
            self.land(landing, edge, self.shape.cold[edge.target]);
        }
    }

    fn jump_table(
        &mut self,
        ty: Type,
        value: clif::Value,
        lowest: i64,
        slots: &[clif::Block],
        default: clif::Block,
    ) {
        let start = self.int(ty, lowest);
        let index = if lowest == 0 { value } else { self.builder.ins().isub(value, start) };
        let index = match ty {
            Type::I32 => index,
            Type::I64 => {
                let end = self.int(ty, slots.len() as i64);
                let clamped = self.builder.ins().umin(index, end);
                self.builder.ins().ireduce(types::I32, clamped)
            }
            _ => self.builder.ins().uextend(types::I32, index),
        };
        let graph = &mut self.builder.func.dfg;
        let slots: Vec<_> = slots.iter().map(|&slot| graph.block_call(slot, &[])).collect();
        let table = clif::JumpTableData::new(graph.block_call(default, &[]), &slots);
        let table = self.builder.create_jump_table(table);
        self.builder.ins().br_table(index, table);
    }
}
