//! One version of the whole program: its functions, global variables and constant objects.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;
use unstack_runtime::svml::common::Primitive;
use unstack_runtime::svml::heap::NURSERY_SYMBOL;
use unstack_runtime::svml::string::flat_words;
use unstack_runtime::svml::value::{self as runtime, Tag, field, header};

use super::operand::form;
use super::{Emitter, heap, region, report};
use crate::ir::*;
use crate::vm::svml::lift::captures::Storage;
use crate::vm::svml::lift::infer::{Inference, Instance};
use crate::vm::svml::lift::script::{Origin, Proc, Var};
use crate::vm::svml::lift::types::Callable;
use crate::vm::svml::program::Program;

/// In a closure that no pointer call reaches. It is no primitive's id.
pub const NO_CODE: i64 = -1;

/// A flat string of one unit.
pub const CHARACTER_BYTES: i64 = 8 * flat_words(1) as i64;

/// What both versions share.
pub struct Statics<'a> {
    pub program: &'a Program,
    pub nursery: Data,
    strings: FxHashMap<u32, Data>,
    characters: Option<Data>,
}

fn constant(module: &mut Module, bytes: impl IntoIterator<Item = u8>, pointers: Vec<(u32, Pointer)>) -> Data {
    module.data.push(DataContent::Constant { bytes: bytes.into_iter().collect(), pointers })
}

fn flat_string(units: &[u16]) -> Vec<u8> {
    let start = [header::FLAT_STRING, units.len() as u64].into_iter().flat_map(u64::to_le_bytes);
    let mut bytes: Vec<u8> = start.chain(units.iter().flat_map(|unit| unit.to_le_bytes())).collect();
    bytes.resize(8 * flat_words(units.len()), 0);
    bytes
}

impl<'a> Statics<'a> {
    pub fn new(module: &mut Module, program: &'a Program) -> Self {
        let nursery = module.data.push(DataContent::Runtime(NURSERY_SYMBOL));
        heap::add_allocator(module, nursery);
        Self { program, nursery, strings: FxHashMap::default(), characters: None }
    }

    pub fn string(&mut self, module: &mut Module, index: u32) -> Data {
        let units = &self.program.strings[index as usize];
        *self.strings.entry(index).or_insert_with(|| constant(module, flat_string(units), Vec::new()))
    }

    /// The string of each unit below 256, in order.
    pub fn characters(&mut self, module: &mut Module) -> Data {
        let strings = (0..=u8::MAX).flat_map(|unit| flat_string(&[unit.into()]));
        *self.characters.get_or_insert_with(|| constant(module, strings, Vec::new()))
    }
}

pub struct Version<'a, 'p> {
    pub statics: &'a mut Statics<'p>,
    pub inference: &'a Inference<'a>,
    /// Some guard can fail.
    pub restarts: bool,
    globals: Data,
    global_slots: SecondaryMap<Var, usize>,
    has_boxed_result: SecondaryMap<Instance, bool>,
    funcs: SecondaryMap<Instance, Option<Func>>,
    pending: Vec<Instance>,
    routines: SecondaryMap<Proc, Option<Routine>>,
    function_objects: FxHashMap<Callable, Data>,
    primitive_tables: FxHashMap<usize, Data>,
}

impl<'a, 'p> Version<'a, 'p> {
    /// Returns where it starts, and whether it may restart.
    pub fn emit(
        module: &mut Module,
        statics: &'a mut Statics<'p>,
        inference: &'a Inference<'a>,
        shows_result: bool,
    ) -> (Func, bool) {
        let globals =
            inference.script.vars.keys().filter(|&var| inference.captures.storage[var] == Storage::Global);
        // The collector looks at the first ones.
        let (roots, others): (Vec<Var>, Vec<Var>) =
            globals.partition(|&var| form(inference.var(var)) == Type::Ref);
        let mut version = Self {
            statics,
            inference,
            restarts: false,
            globals: module.data.push(DataContent::Zeroed(8 * (roots.len() + others.len()).max(1))),
            global_slots: SecondaryMap::new(),
            has_boxed_result: inference.boxed_results(),
            funcs: SecondaryMap::new(),
            pending: Vec::new(),
            routines: SecondaryMap::new(),
            function_objects: FxHashMap::default(),
            primitive_tables: FxHashMap::default(),
        };
        roots.iter().chain(&others).enumerate().for_each(|(slot, &var)| version.global_slots[var] = slot);
        let start = version.emit_start(module, roots.len(), shows_result);
        while let Some(instance) = version.pending.pop() {
            let (func, routine) =
                (version.func(module, instance), version.routine(module, inference.instances[instance].proc));
            report::explain(&mut module.routines[routine], inference, instance);
            Emitter::new(Builder::new(module, func), &mut version, instance).emit();
        }
        (start, version.restarts)
    }

    fn emit_start(&mut self, module: &mut Module, root_count: usize, shows_result: bool) -> Func {
        let routine = module.add_routine("start", 0, Tier::Support);
        let (start, entry) = (module.declare_start(routine), self.func(module, Inference::ENTRY));
        module.functions[entry].inlining = Inlining::Never;
        let mut builder = Builder::new(module, start);
        let arguments =
            [builder.data_address(Type::I64, self.globals, 0), builder.int(Type::I64, root_count as i64)];
        builder.call_runtime(
            runtime_fn!(svml::outside::unstack_svml_start(_, _)),
            Effects::writing(Regions::ALL),
            &arguments,
        );
        let result = builder.call(entry, &[]);
        if shows_result {
            builder.call_runtime(
                runtime_fn!(svml::outside::unstack_svml_display_result(_)),
                Effects::OUTPUT,
                &result,
            );
        }
        builder.ret(&[]);
        builder.finish();
        start
    }

    fn routine(&mut self, module: &mut Module, proc: Proc) -> Routine {
        *self.routines[proc].get_or_insert_with(|| match &self.inference.script.procedures[proc].origin {
            Origin::Library(name, _) => module.add_routine(name, 0, Tier::Support),
            &Origin::Bytecode(index) => {
                let function = &self.statics.program.functions[index];
                let tier = match (self.inference.speculates, self.inference.script.is_irregular) {
                    (false, _) => Tier::Fallback,
                    (true, true) => Tier::Exact,
                    (true, false) => Tier::Structured,
                };
                module.add_routine(&function.name, function.address, tier)
            }
        })
    }

    pub fn takes_closure(&self, instance: Instance) -> bool {
        let data = &self.inference.instances[instance];
        data.is_pooled || self.inference.captures.needs_closure[data.proc]
    }

    /// Asking for it has it emitted.
    pub fn func(&mut self, module: &mut Module, instance: Instance) -> Func {
        self.funcs[instance].unwrap_or_else(|| {
            let data = &self.inference.instances[instance];
            let params = data
                .params
                .iter()
                .map(|&param| if data.is_pooled { Type::Ref } else { form(self.inference.cell(param)) });
            let params: Vec<Type> =
                self.takes_closure(instance).then_some(Type::Ref).into_iter().chain(params).collect();
            let is_boxed = self.has_boxed_result[instance] || instance == Inference::ENTRY;
            let result = if is_boxed { Type::Ref } else { form(self.inference.cell(data.result)) };
            let routine = self.routine(module, data.proc);
            self.pending.push(instance);
            *self.funcs[instance].insert(module.declare(routine, Signature::new(params, [result])))
        })
    }

    pub fn global(&self, var: Var) -> (Data, Access) {
        let slot = self.global_slots[var];
        (self.globals, Access::new(region::global(slot), 8 * slot as i32).always_readable())
    }

    /// The object of a primitive, or of a closure that holds nothing and need not be told from others.
    pub fn function_object(&mut self, module: &mut Module, callable: Callable) -> Option<Constant> {
        let (arity, code, instance) = match callable {
            Callable::Primitive(primitive) => (header::VARIES, primitive as i64, None),
            Callable::Closure(proc)
                if self.inference.compares_functions || !self.inference.captures.held[proc].is_empty() =>
            {
                return None;
            }
            Callable::Closure(proc) => {
                (self.inference.script.procedures[proc].arity as u32, NO_CODE, self.inference.pooled[proc])
            }
        };
        if !self.function_objects.contains_key(&callable) {
            let pointers =
                instance.map(|instance| (8 * field::CODE as u32, Pointer::Func(self.func(module, instance))));
            let words = [header::function(field::CAPTURES, arity), code as u64];
            self.function_objects.insert(
                callable,
                constant(
                    module,
                    words.into_iter().flat_map(u64::to_le_bytes),
                    pointers.into_iter().collect(),
                ),
            );
        }
        Some(Constant::Data(self.function_objects[&callable], Tag::Function as i32))
    }

    /// By id, the code of each primitive that a pointer call with so many arguments can reach.
    pub fn primitive_table(&mut self, module: &mut Module, arguments: usize) -> Data {
        if !self.primitive_tables.contains_key(&arguments) {
            let inference = self.inference;
            let pooled = Primitive::ALL.iter().filter_map(|&primitive| {
                Some((
                    primitive,
                    inference.pooled[*inference.script.primitive_calls.get(&(primitive, arguments))?]?,
                ))
            });
            let pointers: Vec<_> = pooled
                .map(|(primitive, instance)| {
                    (8 * primitive as u32, Pointer::Func(self.func(module, instance)))
                })
                .collect();
            let size =
                pointers.last().map_or(0, |&(offset, _)| offset as usize) + size_of::<runtime::Value>();
            self.primitive_tables.insert(arguments, constant(module, vec![0; size], pointers));
        }
        self.primitive_tables[&arguments]
    }
}
