//! Tail recursion elimination: turns a function's calls of itself into a loop, where only a return follows
//! them.
//!
//! One associative and commutative operation, such as a wrapping sum, may lie between the call and the
//! return. Its other operand then goes into an accumulator, which every return applies to its result. A
//! checked sum does not qualify, because the order of its terms decides whether it overflows.
//!
//! An ordinary call uses stack, so endless recursion must end in `stack overflow`. A loop made from such
//! calls therefore counts its iterations against the depth that the stack could hold. A real tail call uses
//! no stack, so it is not counted.

use unstack_runtime::fault::FaultKind;
use unstack_runtime::start::CALL_LIMIT_SYMBOL;

use crate::ir::BinaryOp::{Add, And, Mul, Or, Xor};
use crate::ir::*;
use crate::opt::analysis::module_facts::ModuleFacts;
use crate::opt::transform::emitter::InstEmitter;

const CALL_LIMIT: Access = Access::new(Region(0), 0).immutable().always_readable();

/// The way in which a block ends in a call of its own function.
#[derive(Clone, Copy, PartialEq)]
enum SelfCall {
    TailCall,
    /// The block's last instruction is the call.
    Call,
    /// The call is followed by one instruction, which combines its result with this value.
    Combined(BinaryOp, Value),
}

/// Returns the functions that changed.
pub fn run(module: &mut Module, ModuleFacts { graph, .. }: &ModuleFacts) -> Vec<Func> {
    let call_limit = module.data.push(DataContent::Runtime(CALL_LIMIT_SYMBOL));
    let recursive = graph.functions.iter().copied().filter(|func| graph.nodes[*func].callees.contains(func));
    recursive.filter(|&func| make_loop(&mut module.functions[func], func, call_limit)).collect()
}

fn make_loop(function: &mut Function, func: Func, call_limit: Data) -> bool {
    let blocks = function.reachable_blocks();
    let mut sites: Vec<(Block, SelfCall)> =
        blocks.iter().filter_map(|&block| Some((block, site(function, func, block)?))).collect();
    let operation = accumulated_operation(function, func, &blocks, &sites);
    sites.retain(|&(_, site)| !matches!(site, SelfCall::Combined(op, _) if Some(op) != operation));
    if sites.is_empty() {
        return false;
    }
    let (header, start) = (function.blocks.push(function.blocks[Block::ENTRY].clone()), function.start);
    let params: Values =
        function.signature.params.clone().into_iter().map(|ty| function.new_value(ty)).collect();
    let terminator = Terminator::jump((header, &*params), start);
    function.blocks[Block::ENTRY] =
        BlockData { terminator, params, insts: Vec::new(), cold: false, heads_short_loop: false };

    let calls_left = function.variables.push(Type::I64);
    let accumulator = operation.map(|op| (op, function.variables.push(function.signature.results[0])));
    let limit_cell =
        [function.constant(Type::I64, Constant::Data(call_limit, 0)), function.int(Type::I64, 0)];
    let mut emit = InstEmitter::at_end_of(function, Block::ENTRY);
    let limit = emit.op(Op::Load(CALL_LIMIT), &limit_cell, Type::I64);
    emit.set(calls_left, limit);
    match accumulator {
        Some((Mul, variable)) => emit.set(variable, 1),
        Some((And, variable)) => emit.set(variable, -1),
        _ => {}
    }

    for (block, site) in sites {
        let block = if block == Block::ENTRY { header } else { block };
        let data = &mut function.blocks[block];
        if site == SelfCall::TailCall {
            data.terminator = Terminator::jump((header, &*data.terminator.args), data.terminator.loc);
            continue;
        }
        data.insts.truncate(data.insts.len() - usize::from(site != SelfCall::Call));
        let Inst { args, loc, .. } = data.insts.pop().expect("it is the call");
        let mut emit = InstEmitter { function, block, loc };
        if let (SelfCall::Combined(_, operand), Some((op, variable))) = (site, accumulator) {
            let so_far = emit.get(variable);
            let combined = emit.binary(op, so_far, operand);
            emit.set(variable, combined);
        }
        let before = emit.get(calls_left);
        let after = emit.binary(BinaryOp::Sub, before, 1);
        let exhausted = emit.compare(Cond::Eq, after, 0);
        emit.effect(Op::TrapIf(FaultKind::StackOverflow.into()), &[exhausted]);
        emit.set(calls_left, after);
        emit.jump((header, &*args));
    }
    if let Some((op, variable)) = accumulator {
        apply_at_returns(function, op, variable);
    }
    ssa::construct(function);
    true
}

fn apply_at_returns(function: &mut Function, op: BinaryOp, accumulator: Variable) {
    for block in function.reachable_blocks() {
        if function.blocks[block].terminator.flow == Flow::Return {
            let result = function.blocks[block].terminator.args[0];
            let mut emit = InstEmitter::at_end_of(function, block);
            let so_far = emit.get(accumulator);
            function.blocks[block].terminator.args[0] = emit.binary(op, so_far, result);
        }
    }
}

/// The operation to accumulate. There is none if the function makes a real tail call, which could not apply
/// the accumulator, or if it is a tree recursion, which gains more from being inlined into itself.
fn accumulated_operation(
    function: &Function,
    func: Func,
    blocks: &[Block],
    sites: &[(Block, SelfCall)],
) -> Option<BinaryOp> {
    let data = || blocks.iter().map(|&block| &function.blocks[block]);
    let own_calls = data().flat_map(BlockData::calls).filter(|&(callee, _)| callee == Callee::Func(func));
    if own_calls.count() > sites.len() || data().any(|data| matches!(data.terminator.flow, Flow::TailCall(_)))
    {
        return None;
    }
    sites.iter().find_map(|&(_, site)| match site {
        SelfCall::Combined(op, _) => Some(op),
        _ => None,
    })
}

fn site(function: &Function, func: Func, block: Block) -> Option<SelfCall> {
    let BlockData { insts, terminator, .. } = &function.blocks[block];
    if terminator.flow == Flow::TailCall(Callee::Func(func)) {
        return Some(SelfCall::TailCall);
    }
    let is_own = |inst: &Inst| inst.op == Op::Call(Callee::Func(func));
    let site = match &**insts {
        [.., call] if is_own(call) => SelfCall::Call,
        [.., call, Inst { op: Op::Binary(op @ (Add | Mul | And | Or | Xor)), args, .. }] if is_own(call) => {
            match (&*call.results, &**args) {
                (&[result], &[a, b]) if (a == result) != (b == result) => {
                    SelfCall::Combined(*op, if a == result { b } else { a })
                }
                _ => return None,
            }
        }
        _ => return None,
    };
    (returned_values(function, terminator)? == insts.last()?.results).then_some(site)
}

/// The values that a terminator returns, directly or through an empty block.
fn returned_values(function: &Function, terminator: &Terminator) -> Option<Values> {
    match (&terminator.flow, &*terminator.edges) {
        (Flow::Return, _) => Some(terminator.args.clone()),
        (Flow::Jump, [edge]) => {
            let BlockData { params, insts, terminator, .. } = &function.blocks[edge.target];
            let passed = |arg: &Value| {
                params.iter().position(|param| param == arg).map_or(*arg, |index| edge.args[index])
            };
            (insts.is_empty() && terminator.flow == Flow::Return)
                .then(|| terminator.args.iter().map(passed).collect())
        }
        _ => None,
    }
}
