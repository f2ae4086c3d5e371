//! Translates one function to CLIF, block by block.
//!
//! Cranelift's optimiser is off, so instructions stay where our passes put them. Constants are
//! rematerialised at each use, where instruction selection turns most of them into immediates.

mod arithmetic;
mod control;
mod vector;
mod webs;

use cranelift_codegen::ir::{self as clif, InstBuilder, MemFlagsData, types};
use cranelift_codegen::isa::{CallConv, TargetIsa};
use cranelift_entity::SecondaryMap;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::ir::loops::Shape;
use crate::ir::*;

/// The code of all our traps. A trap's kind of fault comes from its [`InstOrigin`].
pub const TRAP_CODE: clif::TrapCode = clif::TrapCode::unwrap_user(1);

/// What a relocation points at.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Symbol {
    Func(Func),
    Import(Import),
    Data(Data),
}

impl Symbol {
    fn to_name(self) -> clif::UserExternalName {
        let (namespace, index) = match self {
            Self::Func(func) => (0, func.as_u32()),
            Self::Import(import) => (1, import.as_u32()),
            Self::Data(data) => (2, data.as_u32()),
        };
        clif::UserExternalName { namespace, index }
    }

    pub fn from_name(name: &clif::UserExternalName) -> Self {
        match name.namespace {
            0 => Self::Func(Func::from_u32(name.index)),
            1 => Self::Import(Import::from_u32(name.index)),
            _ => Self::Data(Data::from_u32(name.index)),
        }
    }
}

/// What the runtime needs to know about a machine instruction, besides its location.
#[derive(Clone, Debug, PartialEq)]
pub enum InstRole {
    Plain,
    Trap(Trap),
    Unreachable,
    Collects(RootSlots),
}

/// The root slots that hold references during a call: slots `0..residents`, and `others`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct RootSlots {
    pub residents: u32,
    pub others: Vec<u32>,
}

/// CLIF's source locations are indexes into a list of these.
#[derive(Clone, Debug, PartialEq)]
pub struct InstOrigin {
    pub loc: Loc,
    pub role: InstRole,
}

pub struct Lowered {
    pub clif: clif::Function,
    pub origins: Vec<InstOrigin>,
    /// The stack slot that contains all root slots, eight bytes each.
    pub root_area: Option<clif::StackSlot>,
}

/// An `I16` is held in 32 bits with an undefined upper half, because 16-bit register writes are slow on
/// x86-64.
fn clif_type(ty: Type) -> clif::Type {
    match ty {
        Type::I8 => types::I8,
        Type::I16 | Type::I32 => types::I32,
        Type::I64 | Type::Ref => types::I64,
        Type::F32 => types::F32,
        Type::F64 => types::F64,
        Type::V128 => types::I8X16,
    }
}

pub fn clif_signature(signature: &Signature, abi: Abi, isa: &dyn TargetIsa) -> clif::Signature {
    let params = |types: &[Type]| types.iter().map(|&ty| clif::AbiParam::new(clif_type(ty))).collect();
    let call_conv = match abi {
        Abi::Tail => CallConv::Tail,
        Abi::PreserveAll => CallConv::PreserveAll,
        Abi::C => isa.default_call_conv(),
    };
    clif::Signature { params: params(&signature.params), returns: params(&signature.results), call_conv }
}

pub fn lower(module: &Module, func: Func, isa: &dyn TargetIsa) -> Lowered {
    let function = &module.functions[func];
    let name = clif::UserFuncName::User(Symbol::Func(func).to_name());
    let mut clif =
        clif::Function::with_name_signature(name, clif_signature(&function.signature, function.abi, isa));
    let mut context = FunctionBuilderContext::new();
    let shape = Shape::new(function);
    let mut lowering = Lowering {
        module,
        function,
        shape: &shape,
        cuts: webs::cuts(function, &shape.cfg),
        isa,
        builder: FunctionBuilder::new(&mut clif, &mut context),
        blocks: SecondaryMap::new(),
        values: SecondaryMap::new(),
        extended: SecondaryMap::new(),
        addresses: FxHashMap::default(),
        addresses_at_end: SecondaryMap::new(),
        by_products: FxHashMap::default(),
        callees: FxHashMap::default(),
        globals: FxHashMap::default(),
        origins: Vec::new(),
        root_area: None,
        roots: None,
    };
    lowering.create_blocks();
    shape.cfg.order.iter().for_each(|&block| lowering.block(block));
    let Lowering { mut builder, origins, root_area, .. } = lowering;
    builder.seal_all_blocks();
    builder.finalize(isa.frontend_config());
    Lowered { clif, origins, root_area }
}

struct Lowering<'a> {
    module: &'a Module,
    function: &'a Function,
    shape: &'a Shape,
    /// The edge arguments that are passed as copies. See [`webs`].
    cuts: FxHashSet<(Value, Block)>,
    isa: &'a dyn TargetIsa,
    builder: FunctionBuilder<'a>,
    blocks: SecondaryMap<Block, Option<clif::Block>>,
    values: SecondaryMap<Value, Option<clif::Value>>,
    /// For each 8-bit or 16-bit load, the result zero-extended to 64 bits, which the load gives for free.
    extended: SecondaryMap<Value, Option<clif::Value>>,
    /// The data addresses computed since the last join or call.
    addresses: FxHashMap<Data, clif::Value>,
    /// What each block passes on to the hot successors that have no other predecessor.
    addresses_at_end: SecondaryMap<Block, FxHashMap<Data, clif::Value>>,
    /// The quotients, and the wrapped results of overflow tests, that this block has already computed.
    by_products: FxHashMap<(BinaryOp, Value, Value), clif::Value>,
    callees: FxHashMap<Symbol, clif::FuncRef>,
    globals: FxHashMap<Data, clif::GlobalValue>,
    origins: Vec<InstOrigin>,
    root_area: Option<clif::StackSlot>,
    /// The roots of the next call.
    roots: Option<RootSlots>,
}

impl Lowering<'_> {
    fn create_blocks(&mut self) {
        for &block in &self.shape.cfg.order {
            let created = self.builder.create_block();
            self.blocks[block] = Some(created);
            if self.shape.cold[block] {
                self.builder.set_cold_block(created);
            }
            for &param in &self.function.blocks[block].params {
                self.values[param] =
                    Some(self.builder.append_block_param(created, clif_type(self.function.ty(param))));
            }
        }
    }

    fn clif_block(&self, block: Block) -> clif::Block {
        self.blocks[block].expect("the block is reachable")
    }

    fn block(&mut self, block: Block) {
        self.builder.switch_to_block(self.clif_block(block));
        self.addresses = match *self.shape.cfg.predecessors[block] {
            [from] if !self.shape.cold[block] => self.addresses_at_end[from.block].clone(),
            _ => FxHashMap::default(),
        };
        self.by_products.clear();
        self.function.blocks[block].insts.iter().for_each(|inst| self.inst(inst));
        // Several addresses would crowd the registers.
        if self.addresses.len() == 1 {
            self.addresses_at_end[block] = self.addresses.clone();
        }
        self.terminator(block);
    }

    fn set_origin(&mut self, loc: Loc, role: InstRole) {
        let origin = InstOrigin { loc, role };
        if self.origins.last() != Some(&origin) {
            self.origins.push(origin);
        }
        self.builder.set_srcloc(clif::SourceLoc::new(self.origins.len() as u32 - 1));
    }

    fn value(&mut self, value: Value) -> clif::Value {
        let ValueData { ty, constant } = self.function.values[value];
        match constant {
            None => self.values[value].expect("a definition comes before its uses"),
            Some(Constant::Bits(bits)) => match ty {
                Type::F32 => self.builder.ins().f32const(clif::immediates::Ieee32::with_bits(bits as u32)),
                Type::F64 => self.builder.ins().f64const(clif::immediates::Ieee64::with_bits(bits as u64)),
                Type::V128 => self.vector_constant(Type::I64, |_| bits),
                _ => self.int(ty, bits),
            },
            Some(Constant::Data(data, offset)) => {
                let start = self.data_address(data);
                if offset == 0 { start } else { self.builder.ins().iadd_imm_s(start, i64::from(offset)) }
            }
            Some(Constant::Func(func)) => {
                let callee = self.callee(Symbol::Func(func));
                self.builder.ins().func_addr(types::I64, callee)
            }
        }
    }

    /// The value at its type's exact width. This narrows an `I16`, which is otherwise held in 32 bits.
    fn exact_value(&mut self, value: Value) -> clif::Value {
        match (self.function.ty(value), self.function.bits(value)) {
            (Type::I16, Some(bits)) => self.builder.ins().iconst(types::I16, Type::I16.unsigned(bits) as i64),
            (Type::I16, None) => {
                let wide = self.value(value);
                self.builder.ins().ireduce(types::I16, wide)
            }
            _ => self.value(value),
        }
    }

    fn all(&mut self, values: &[Value]) -> Vec<clif::Value> {
        values.iter().map(|&value| self.value(value)).collect()
    }

    fn int(&mut self, ty: Type, bits: i64) -> clif::Value {
        let bits = if ty == Type::I16 { Type::I32.unsigned(bits) } else { ty.unsigned(bits) };
        self.builder.ins().iconst(clif_type(ty), bits as i64)
    }

    fn external_name(&mut self, symbol: Symbol) -> clif::ExternalName {
        clif::ExternalName::user(self.builder.func.declare_imported_user_function(symbol.to_name()))
    }

    fn data_address(&mut self, data: Data) -> clif::Value {
        if !self.globals.contains_key(&data) {
            let name = self.external_name(Symbol::Data(data));
            let symbol =
                clif::GlobalValueData::Symbol { name, offset: 0.into(), colocated: true, tls: false };
            self.globals.insert(data, self.builder.create_global_value(symbol));
        }
        let global = self.globals[&data];
        *self.addresses.entry(data).or_insert_with(|| self.builder.ins().symbol_value(types::I64, global))
    }

    fn callee(&mut self, symbol: Symbol) -> clif::FuncRef {
        if let Some(&known) = self.callees.get(&symbol) {
            return known;
        }
        let signature = match symbol {
            Symbol::Func(func) => clif_signature(
                &self.module.functions[func].signature,
                self.module.functions[func].abi,
                self.isa,
            ),
            Symbol::Import(import) => {
                clif_signature(&self.module.imports[import].function.signature(), Abi::C, self.isa)
            }
            Symbol::Data(_) => unreachable!("data is not called"),
        };
        let (name, signature) = (self.external_name(symbol), self.builder.import_signature(signature));
        let callee = self.builder.import_function(clif::ExtFuncData {
            name,
            signature,
            colocated: true,
            patchable: false,
        });
        self.callees.insert(symbol, callee);
        callee
    }

    fn inst(&mut self, inst: &Inst) {
        self.set_origin(inst.loc, InstRole::Plain);
        let flags = MemFlagsData::new().with_notrap();
        let result = match inst.op {
            Op::Load(access) => {
                let address = self.memory_address(inst);
                match self.function.ty(inst.results[0]) {
                    ty @ (Type::I8 | Type::I16) => {
                        let ins = self.builder.ins();
                        let extended = match ty {
                            Type::I8 => ins.uload8(types::I64, flags, address, access.offset),
                            _ => ins.uload16(types::I64, flags, address, access.offset),
                        };
                        self.extended[inst.results[0]] = Some(extended);
                        self.builder.ins().ireduce(clif_type(ty), extended)
                    }
                    ty => self.builder.ins().load(clif_type(ty), flags, address, access.offset),
                }
            }
            Op::Store(access) => {
                let (address, value) = (self.memory_address(inst), self.exact_value(inst.args[2]));
                self.builder.ins().store(flags, value, address, access.offset);
                return;
            }
            Op::Call(callee) => return self.call(callee, inst),
            Op::TrapIf(trap) => {
                let condition = self.value(inst.args[0]);
                return self.trap_if(condition, trap, inst.loc);
            }
            Op::Spill(slot) => {
                let (area, value) = (self.root_area(slot), self.value(inst.args[0]));
                self.builder.ins().stack_store(types::I64, value, area, 8 * slot as i32);
                return;
            }
            Op::Reload(slot) => {
                let area = self.root_area(slot);
                self.builder.ins().stack_load(
                    types::I64,
                    clif_type(self.function.ty(inst.results[0])),
                    area,
                    8 * slot as i32,
                )
            }
            Op::Roots(residents) => {
                let others = inst.args.iter().filter_map(|&slot| Some(self.function.bits(slot)? as u32));
                self.roots = Some(RootSlots { residents, others: others.collect() });
                return;
            }
            Op::Get(_) | Op::Set(_) => unreachable!("variables are gone before code generation"),
            _ => self.arithmetic(inst),
        };
        self.values[inst.results[0]] = Some(result);
    }

    fn memory_address(&mut self, inst: &Inst) -> clif::Value {
        let base = self.value(inst.args[0]);
        if self.function.bits(inst.args[1]) == Some(0) {
            return base;
        }
        let index = self.value(inst.args[1]);
        self.builder.ins().iadd(base, index)
    }

    /// The root area, grown if necessary to contain `slot`.
    fn root_area(&mut self, slot: u32) -> clif::StackSlot {
        let empty = clif::StackSlotData::new(clif::StackSlotKind::ExplicitSlot, 0, 3);
        let area = *self.root_area.get_or_insert_with(|| self.builder.create_sized_stack_slot(empty));
        let size = &mut self.builder.func.sized_stack_slots[area].size;
        *size = (*size).max(8 * (slot + 1));
        area
    }

    fn trap_if(&mut self, condition: clif::Value, trap: Trap, loc: Loc) {
        self.set_origin(loc, InstRole::Trap(trap));
        self.builder.ins().trapnz(condition, TRAP_CODE);
    }

    fn indirect_signature(&mut self, args: &[Value], results: Vec<Type>) -> clif::SigRef {
        let params: Vec<Type> = args.iter().map(|&arg| self.function.ty(arg)).collect();
        self.builder.import_signature(clif_signature(&Signature { params, results }, Abi::Tail, self.isa))
    }

    fn call(&mut self, callee: Callee, inst: &Inst) {
        let args = self.all(&inst.args);
        if let Some(roots) = self.roots.take() {
            self.set_origin(inst.loc, InstRole::Collects(roots));
        }
        let call = match callee {
            Callee::Func(func) => self.direct_call(Symbol::Func(func), &args),
            Callee::Import(import) => self.direct_call(Symbol::Import(import), &args),
            Callee::Indirect => {
                let results = inst.results.iter().map(|&result| self.function.ty(result)).collect();
                let signature = self.indirect_signature(&inst.args[1..], results);
                self.builder.ins().call_indirect(signature, args[0], &args[1..])
            }
        };
        for (&result, &returned) in inst.results.iter().zip(self.builder.inst_results(call)) {
            self.values[result] = Some(returned);
        }
        self.addresses.clear();
    }

    fn direct_call(&mut self, symbol: Symbol, args: &[clif::Value]) -> clif::Inst {
        let callee = self.callee(symbol);
        self.builder.ins().call(callee, args)
    }
}
