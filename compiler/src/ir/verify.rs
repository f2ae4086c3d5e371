//! The verifier. It checks that types agree, that each value is defined once, and that definitions dominate
//! their uses.

use cranelift_entity::SecondaryMap;

use super::calls::CallGraph;
use super::cfg::{Cfg, Dominators};
use super::*;

/// The error names the function, the instruction and the broken rule.
pub fn module(module: &Module) -> Result<(), String> {
    let entry = &module.functions[module.entry.ok_or("the module has no entry")?];
    require(
        entry.abi == Abi::C && entry.signature == Signature::default(),
        "the entry has the wrong signature",
    )?;
    CallGraph::new(module).functions.iter().try_for_each(|&func| {
        let function = &module.functions[func];
        Verifier { module, function }
            .check()
            .map_err(|error| format!("{error}, in function {func} {function}"))
    })
}

fn require(holds: bool, rule: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(rule.to_owned()) }
}

fn is_vector_well_typed(op: VectorOp, lane: Type, args: &[Type], result: Type) -> bool {
    use Type::V128;
    let (params, expected): (&[Type], Type) = match op {
        VectorOp::Binary(BinaryOp::Shl | BinaryOp::ShrS | BinaryOp::ShrU) => (&[V128, Type::I32], V128),
        VectorOp::Binary(_) | VectorOp::Compare(_) | VectorOp::Lanes(LaneOp::Narrow) => (&[V128; 2], V128),
        VectorOp::Lanes(LaneOp::Splat) => (&[lane], V128),
        VectorOp::Lanes(LaneOp::Ramp) => (&[lane; 2], V128),
        VectorOp::Lanes(LaneOp::Extract) => (&[V128, Type::I8], lane),
        VectorOp::Lanes(LaneOp::Select) => (&[V128; 3], V128),
        VectorOp::Lanes(LaneOp::Any) => (&[V128], Type::BOOL),
        VectorOp::Unary(_) | VectorOp::Lanes(_) => (&[V128], V128),
    };
    (lane.is_int() || lane.is_float()) && (args, result) == (params, expected)
}

struct Verifier<'a> {
    module: &'a Module,
    function: &'a Function,
}

impl Verifier<'_> {
    fn types(&self, values: &[Value]) -> smallvec::SmallVec<[Type; 4]> {
        values.iter().map(|&value| self.function.ty(value)).collect()
    }

    fn check(&self) -> Result<(), String> {
        let function = self.function;
        let cfg = Cfg::new(function);
        require(cfg.predecessors[Block::ENTRY].is_empty(), "a jump leads to the entry block")?;
        require(
            *self.types(&function.blocks[Block::ENTRY].params) == function.signature.params,
            "the entry's parameters are not the function's",
        )?;
        self.check_definitions(&cfg)?;
        for block in cfg.order.iter().map(|&block| &function.blocks[block]) {
            for inst in &block.insts {
                self.check_inst(inst)
                    .and(self.check_loc(inst.loc))
                    .map_err(|error| format!("`{}` {}: {error}", inst.op, inst.loc))?;
            }
            let terminator = &block.terminator;
            self.check_terminator(terminator)
                .and(self.check_loc(terminator.loc))
                .map_err(|error| format!("the terminator {}: {error}", terminator.loc))?;
        }
        Ok(())
    }

    fn check_loc(&self, loc: Loc) -> Result<(), String> {
        require(self.function.scopes.is_valid(loc.scope), "its scope belongs to another function")
    }

    fn check_definitions(&self, cfg: &Cfg) -> Result<(), String> {
        let dominators = Dominators::new(cfg);
        let mut defined_in: SecondaryMap<Value, Option<Block>> = SecondaryMap::new();
        for &block in &cfg.order {
            let data = &self.function.blocks[block];
            let steps = data.insts.iter().map(|inst| (inst.args.clone(), &*inst.results, inst.loc));
            let first = (Values::new(), &*data.params, data.terminator.loc);
            let last = (data.terminator.uses().collect(), &[][..], data.terminator.loc);
            for (uses, definitions, loc) in [first].into_iter().chain(steps).chain([last]) {
                for value in uses.into_iter().filter(|&value| !self.function.is_constant(value)) {
                    if !defined_in[value].is_some_and(|home| dominators.dominates(home, block)) {
                        return Err(format!("a use {loc} is not dominated by its definition"));
                    }
                }
                for &value in definitions {
                    if self.function.is_constant(value) || defined_in[value].replace(block).is_some() {
                        return Err(format!("a value is defined again {loc}"));
                    }
                }
            }
        }
        Ok(())
    }

    fn check_inst(&self, inst: &Inst) -> Result<(), String> {
        use Type::{I32, I64, Ref};
        let (args, results) = (self.types(&inst.args), self.types(&inst.results));
        let well_typed = match (inst.op, &*args, &*results) {
            (Op::Binary(op), &[a, b], &[result]) => {
                a == b && a == result && if op.is_float() { a.is_float() } else { a.is_int() }
            }
            (Op::Unary(UnaryOp::ByteSwap), &[a], &[result]) => a == result && a.is_int() && a.bits() > 8,
            (Op::Unary(_), &[a], &[result]) => a == result && a.is_float(),
            (Op::Compare(Cond::Eq | Cond::Ne), &[Ref, Ref], &[Type::BOOL]) => true,
            (Op::Compare(cond), &[a, b], &[Type::BOOL]) => {
                a == b && if cond.is_float() { a.is_float() } else { a.is_int() }
            }
            (Op::Convert(conversion), &[from], &[to]) => match conversion {
                Conversion::SignExtend | Conversion::ZeroExtend => {
                    from.is_int() && to.is_int() && from.bits() < to.bits()
                }
                Conversion::Truncate => from.is_int() && to.is_int() && from.bits() > to.bits(),
                Conversion::IntToFloat => matches!(from, I32 | I64) && to.is_float(),
                Conversion::FloatToInt => from.is_float() && matches!(to, I32 | I64),
                Conversion::Bitcast => from.bits() == to.bits() && from.is_int() != to.is_int(),
            },
            (Op::Vector(op, lane), args, &[result]) => is_vector_well_typed(op, lane, args, result),
            (Op::Hold, [a], [result]) => a == result,
            (Op::Select, &[Type::BOOL, a, b], &[result]) => a == b && a == result,
            (Op::Checked(_), &[a, b], &[result]) => a == b && a == result && a.is_int(),
            (Op::Overflows(_), &[a, b], &[Type::BOOL]) => a == b && a.is_int(),
            (Op::Address, [Ref], [I64]) | (Op::Spill(_), [_], []) | (Op::Reload(_), [], [_]) => true,
            (Op::Load(access), [I64 | Ref, I64], [_]) | (Op::Store(access), [I64 | Ref, I64, _], []) => {
                usize::from(access.region.0) < Region::COUNT
            }
            (Op::Call(callee), args, results) => self.is_call_well_typed(callee, args, results),
            (Op::TrapIf(_), [Type::BOOL], []) => true,
            (Op::Roots(_), _, []) => inst.args.iter().all(|&slot| self.function.is_constant(slot)),
            (Op::Get(_) | Op::Set(_), ..) => return Err("a variable is left".to_owned()),
            _ => false,
        };
        if well_typed { Ok(()) } else { Err(format!("it cannot take {args:?} to {results:?}")) }
    }

    fn is_call_well_typed(&self, callee: Callee, args: &[Type], results: &[Type]) -> bool {
        let fits = |signature: &Signature| signature.params == args && signature.results == results;
        match callee {
            Callee::Func(func) => fits(&self.module.functions[func].signature),
            Callee::Import(import) => fits(&self.module.imports[import].function.signature()),
            Callee::Indirect => args.first() == Some(&Type::I64),
        }
    }

    fn check_terminator(&self, terminator: &Terminator) -> Result<(), String> {
        let results = &self.function.signature.results;
        let well_formed = match (&terminator.flow, &*self.types(&terminator.args), terminator.edges.len()) {
            (Flow::Jump, [], 1) | (Flow::Branch, [Type::BOOL], 2) | (Flow::Unreachable, [], 0) => true,
            (Flow::Switch(cases), [ty], edges) => {
                let distinct: rustc_hash::FxHashSet<_> =
                    cases.iter().filter(|&&case| ty.wrap(case) == case).collect();
                ty.is_int() && edges == cases.len() + 1 && distinct.len() == cases.len()
            }
            (Flow::Return, args, 0) => args == results,
            (&Flow::TailCall(callee), args, 0) => {
                let takes_tail_calls = match callee {
                    Callee::Func(func) => self.module.functions[func].abi == Abi::Tail,
                    Callee::Import(_) => false,
                    Callee::Indirect => true,
                };
                takes_tail_calls
                    && self.function.abi == Abi::Tail
                    && self.is_call_well_typed(callee, args, results)
            }
            (Flow::Trap(_), [], 0) => true,
            _ => false,
        };
        require(well_formed, "its operands, edges or calling conventions are wrong")?;
        let fits =
            |edge: &Edge| self.types(&edge.args) == self.types(&self.function.blocks[edge.target].params);
        require(
            terminator.edges.iter().all(fits),
            "an edge's values are not those of its target's parameters",
        )
    }
}
