//! The builder with which lifters write a function's body. Blocks can be filled in any order, and
//! [`Builder::finish`] converts variables to SSA form. Nothing is folded here, so `-O0` code is exactly
//! what the lifter wrote.

use super::*;

/// A value, or an integer literal that becomes a constant of the type that the instruction needs.
pub trait Operand: Copy {
    fn value(self, function: &mut Function, ty: Type) -> Value;
}

impl Operand for Value {
    fn value(self, _: &mut Function, _: Type) -> Value {
        self
    }
}

impl Operand for i64 {
    fn value(self, function: &mut Function, ty: Type) -> Value {
        function.int(ty, self)
    }
}

pub struct Builder<'m> {
    pub module: &'m mut Module,
    func: Func,
    /// None after a terminator, until the next `switch_to`.
    current: Option<Block>,
    /// The source location given to each new instruction.
    pub loc: Loc,
}

macro_rules! shorthands {
    ($method:ident($enum:ident): $($name:ident = $variant:ident),*) => {
        $(pub fn $name(&mut self, a: Value, b: impl Operand) -> Value {
            self.$method($enum::$variant, a, b)
        })*
    };
}

impl<'m> Builder<'m> {
    /// Starts in the entry block.
    pub fn new(module: &'m mut Module, func: Func) -> Self {
        blame::set(&module.functions[func].name);
        let loc = module.functions[func].start;
        Self { module, func, current: Some(Block::ENTRY), loc }
    }

    pub fn finish(mut self) {
        ssa::construct(self.function_mut());
        blame::set("");
    }

    pub fn function(&self) -> &Function {
        &self.module.functions[self.func]
    }

    pub fn function_mut(&mut self) -> &mut Function {
        &mut self.module.functions[self.func]
    }

    pub fn ty(&self, value: Value) -> Type {
        self.function().ty(value)
    }

    /// Sets the bytecode address of the instructions that are added next.
    pub fn at(&mut self, address: u32) {
        self.loc.address = address;
    }

    /// Opens a scope for the code of another routine. `caller` is the call site if the lifter inlines that
    /// routine, and `None` if the function simply holds several routines. To use the scope, store it in
    /// [`Builder::loc`].
    pub fn new_scope(&mut self, routine: Routine, caller: Option<Loc>) -> Scope {
        self.function_mut().scopes.push(ScopeData { routine, caller })
    }

    pub fn new_block(&mut self) -> Block {
        self.new_block_with(&[])
    }

    pub fn new_block_with(&mut self, params: &[Type]) -> Block {
        self.function_mut().new_block(params)
    }

    pub fn new_cold_block(&mut self) -> Block {
        let block = self.new_block();
        self.function_mut().blocks[block].cold = true;
        block
    }

    /// A block's parameters. The parameters of [`Block::ENTRY`] are the function's.
    pub fn params(&self, block: Block) -> Values {
        self.function().blocks[block].params.clone()
    }

    pub fn switch_to(&mut self, block: Block) {
        self.current = Some(block);
    }

    /// The block being filled, or `None` after its terminator.
    pub fn current_block(&self) -> Option<Block> {
        self.current
    }

    pub fn variable(&mut self, ty: Type) -> Variable {
        self.function_mut().variables.push(ty)
    }

    pub fn get(&mut self, variable: Variable) -> Value {
        self.single(Op::Get(variable), &[], self.function().variables[variable])
    }

    pub fn set(&mut self, variable: Variable, value: impl Operand) {
        let value = self.operand(value, self.function().variables[variable]);
        debug_assert_eq!(self.ty(value), self.function().variables[variable]);
        self.push(Op::Set(variable), &[value], &[]);
    }

    /// The constant of any type with the low bits of `bits`.
    pub fn int(&mut self, ty: Type, bits: i64) -> Value {
        self.function_mut().int(ty, bits)
    }

    pub fn f32(&mut self, number: f32) -> Value {
        self.int(Type::F32, number.to_bits().into())
    }

    pub fn f64(&mut self, number: f64) -> Value {
        self.int(Type::F64, number.to_bits() as i64)
    }

    /// The address of data. `ty` is `I64`, or `Ref` for an object that the collector does not move.
    pub fn data_address(&mut self, ty: Type, data: Data, offset: i32) -> Value {
        self.function_mut().constant(ty, Constant::Data(data, offset))
    }

    pub fn func_address(&mut self, func: Func) -> Value {
        self.function_mut().constant(Type::I64, Constant::Func(func))
    }

    pub fn binary(&mut self, op: BinaryOp, a: Value, b: impl Operand) -> Value {
        self.two_operands(Op::Binary(op), a, b, self.ty(a))
    }

    shorthands!(binary(BinaryOp): add = Add, sub = Sub, mul = Mul, and = And, or = Or, xor = Xor, shl = Shl, shr_u = ShrU);

    pub fn unary(&mut self, op: UnaryOp, a: Value) -> Value {
        self.single(Op::Unary(op), &[a], self.ty(a))
    }

    pub fn compare(&mut self, cond: Cond, a: Value, b: impl Operand) -> Value {
        self.two_operands(Op::Compare(cond), a, b, Type::BOOL)
    }

    shorthands!(compare(Cond): eq = Eq, ne = Ne);

    /// Negates a condition.
    pub fn not(&mut self, condition: Value) -> Value {
        self.xor(condition, 1)
    }

    pub fn convert(&mut self, conversion: Conversion, ty: Type, value: Value) -> Value {
        self.single(Op::Convert(conversion), &[value], ty)
    }

    pub fn select(&mut self, condition: Value, if_true: Value, if_false: impl Operand) -> Value {
        let ty = self.ty(if_true);
        let if_false = self.operand(if_false, ty);
        self.single(Op::Select, &[condition, if_true, if_false], ty)
    }

    pub fn checked(&mut self, op: Arithmetic, a: Value, b: impl Operand) -> Value {
        self.two_operands(Op::Checked(op), a, b, self.ty(a))
    }

    pub fn overflows(&mut self, op: Arithmetic, a: Value, b: impl Operand) -> Value {
        self.two_operands(Op::Overflows(op), a, b, Type::BOOL)
    }

    pub fn address(&mut self, reference: Value) -> Value {
        self.single(Op::Address, &[reference], Type::I64)
    }

    /// `index` counts bytes; pass 0 for none.
    pub fn load(&mut self, ty: Type, base: Value, index: impl Operand, access: Access) -> Value {
        let index = self.operand(index, Type::I64);
        self.single(Op::Load(access), &[base, index], ty)
    }

    pub fn store(&mut self, value: Value, base: Value, index: impl Operand, access: Access) {
        let index = self.operand(index, Type::I64);
        self.push(Op::Store(access), &[base, index, value], &[]);
    }

    pub fn call(&mut self, func: Func, args: &[Value]) -> Values {
        debug_assert_eq!(args.len(), self.module.functions[func].signature.params.len());
        let results = self.module.functions[func].signature.results.clone();
        self.push(Op::Call(Callee::Func(func)), args, &results)
    }

    pub fn call_runtime(&mut self, function: Foreign, effects: Effects, args: &[Value]) -> Values {
        let import = self.module.import(function, effects);
        self.push(Op::Call(Callee::Import(import)), args, &function.signature().results)
    }

    /// The optimiser assumes that the callee may be any function whose address is taken.
    pub fn call_indirect(&mut self, address: Value, args: &[Value], results: &[Type]) -> Values {
        self.push(Op::Call(Callee::Indirect), &[&[address], args].concat(), results)
    }

    pub fn trap_if(&mut self, condition: Value, trap: impl Into<Trap>) {
        self.push(Op::TrapIf(trap.into()), &[condition], &[]);
    }

    pub fn jump(&mut self, edge: impl Into<Edge>) {
        self.end(Terminator::jump(edge, self.loc));
    }

    pub fn branch(&mut self, condition: Value, if_true: impl Into<Edge>, if_false: impl Into<Edge>) {
        self.end(Terminator::branch(condition, if_true, if_false, self.loc));
    }

    /// The cases must be distinct. Dense cases become a jump table.
    pub fn switch(
        &mut self,
        value: Value,
        cases: impl IntoIterator<Item = (i64, Edge)>,
        default: impl Into<Edge>,
    ) {
        let ty = self.ty(value);
        let (keys, edges): (Vec<i64>, Vec<Edge>) =
            cases.into_iter().map(|(key, edge)| (ty.wrap(key), edge)).unzip();
        let edges = edges.into_iter().chain([default.into()]).collect();
        self.end(Terminator {
            flow: Flow::Switch(keys.into()),
            args: Values::from_slice(&[value]),
            edges,
            loc: self.loc,
        });
    }

    pub fn ret(&mut self, results: &[Value]) {
        self.exit(Flow::Return, results);
    }

    pub fn tail_call(&mut self, func: Func, args: &[Value]) {
        self.exit(Flow::TailCall(Callee::Func(func)), args);
    }

    pub fn tail_call_indirect(&mut self, address: Value, args: &[Value]) {
        self.exit(Flow::TailCall(Callee::Indirect), &[&[address], args].concat());
    }

    pub fn trap(&mut self, trap: impl Into<Trap>) {
        self.exit(Flow::Trap(trap.into()), &[]);
    }

    /// Ends the block after a call that does not return.
    pub fn unreachable(&mut self) {
        self.exit(Flow::Unreachable, &[]);
    }

    /// Ends the program with the low 8 bits of an `I32`.
    pub fn exit_program(&mut self, status: Value) {
        self.call_runtime(runtime_fn!(exit::unstack_exit(_)), Effects::OUTPUT, &[status]);
        self.unreachable();
    }

    fn operand(&mut self, operand: impl Operand, ty: Type) -> Value {
        operand.value(self.function_mut(), ty)
    }

    fn two_operands(&mut self, op: Op, a: Value, b: impl Operand, result: Type) -> Value {
        let b = self.operand(b, self.ty(a));
        debug_assert_eq!(self.ty(a), self.ty(b), "the operands of `{op}` have one type");
        self.single(op, &[a, b], result)
    }

    fn single(&mut self, op: Op, args: &[Value], result: Type) -> Value {
        self.push(op, args, &[result])[0]
    }

    fn push(&mut self, op: Op, args: &[Value], results: &[Type]) -> Values {
        let (block, loc) = (self.current.expect("an instruction follows `switch_to`"), self.loc);
        let function = self.function_mut();
        let results: Values = results.iter().map(|&ty| function.new_value(ty)).collect();
        function.blocks[block].insts.push(Inst::new(op, args, &results, loc));
        results
    }

    fn exit(&mut self, flow: Flow, args: &[Value]) {
        self.end(Terminator::exit(flow, args, self.loc));
    }

    fn end(&mut self, terminator: Terminator) {
        let block = self.current.take().expect("a block has one terminator");
        self.function_mut().blocks[block].terminator = terminator;
    }
}
