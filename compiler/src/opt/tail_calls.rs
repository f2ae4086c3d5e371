//! Turns a function's calls of itself into a loop, where nothing but returning comes after them.
//!
//! An ordinary call takes stack, and a program that never stops making them must end in `stack
//! overflow`. So such a loop counts its turns against the depth that the stack could hold. A real
//! tail call promises to take none, and its loop counts nothing.

use unstack_runtime::fault::FaultKind;
use unstack_runtime::start::CALL_LIMIT_SYMBOL;

use super::Surroundings;
use crate::ir::*;

const CALL_LIMIT: Access = Access::new(Region(0), 0).immutable().always_readable();

/// Returns the functions that changed.
pub fn run(module: &mut Module, Surroundings { graph, .. }: &Surroundings) -> Vec<Func> {
    let call_limit = module.data.push(DataContent::Runtime(CALL_LIMIT_SYMBOL));
    let recursive = graph.functions.iter().copied().filter(|func| graph.nodes[*func].callees.contains(func));
    recursive.filter(|&func| make_loop(&mut module.functions[func], func, call_limit)).collect()
}

fn make_loop(function: &mut Function, func: Func, call_limit: Data) -> bool {
    let is_site = |function: &Function, block: Block| {
        function.blocks[block].terminator.flow == Flow::TailCall(Callee::Func(func))
            || ends_in_own_call(function, func, block)
    };
    if !function.reachable_blocks().into_iter().any(|block| is_site(function, block)) {
        return false;
    }
    let (header, start) = (function.blocks.push(function.blocks[Block::ENTRY].clone()), function.start);
    let params: Values =
        function.signature.params.clone().into_iter().map(|ty| function.new_value(ty)).collect();
    function.blocks[Block::ENTRY] = BlockData {
        terminator: Terminator::jump((header, &*params), start),
        params,
        insts: Vec::new(),
        cold: false,
    };

    let turns_left = function.variables.push(Type::I64);
    let (limit_address, zero) =
        (function.constant(Type::I64, Constant::Data(call_limit, 0)), function.int(Type::I64, 0));
    let limit = function.append(Block::ENTRY, Op::Load(CALL_LIMIT), &[limit_address, zero], Type::I64, start);
    function.blocks[Block::ENTRY].insts.push(Inst::new(Op::Set(turns_left), &[limit], &[], start));

    let sites: Vec<Block> =
        function.reachable_blocks().into_iter().filter(|&block| is_site(function, block)).collect();
    for block in sites {
        let data = &mut function.blocks[block];
        if data.terminator.flow == Flow::TailCall(Callee::Func(func)) {
            data.terminator = Terminator::jump((header, &*data.terminator.args), data.terminator.loc);
        } else if let Some(Inst { args, loc, .. }) = data.insts.pop() {
            data.terminator = Terminator::jump((header, &*args), loc);
            let one = function.int(Type::I64, 1);
            let before = function.append(block, Op::Get(turns_left), &[], Type::I64, loc);
            let after = function.append(block, Op::Binary(BinaryOp::Sub), &[before, one], Type::I64, loc);
            let exhausted = function.append(block, Op::Compare(Cond::Eq), &[after, zero], Type::BOOL, loc);
            function.blocks[block].insts.extend([
                Inst::new(Op::TrapIf(FaultKind::StackOverflow.into()), &[exhausted], &[], loc),
                Inst::new(Op::Set(turns_left), &[after], &[], loc),
            ]);
        }
    }
    ssa::construct(function);
    true
}

/// Whether the block's last instruction calls `func`, and its results are returned at once.
fn ends_in_own_call(function: &Function, func: Func, block: Block) -> bool {
    let data = &function.blocks[block];
    let Some(call) = data.insts.last().filter(|inst| inst.op == Op::Call(Callee::Func(func))) else {
        return false;
    };
    let returned: Values = match (&data.terminator.flow, &*data.terminator.edges) {
        (Flow::Return, _) => data.terminator.args.clone(),
        (Flow::Jump, [edge]) => match &function.blocks[edge.target] {
            BlockData { params, insts, terminator: Terminator { flow: Flow::Return, args, .. }, .. }
                if insts.is_empty() =>
            {
                args.iter()
                    .map(|arg| {
                        params.iter().position(|param| param == arg).map_or(*arg, |index| edge.args[index])
                    })
                    .collect()
            }
            _ => return false,
        },
        _ => return false,
    };
    returned == call.results
}
