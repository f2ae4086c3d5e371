//! The module-level state that all instances share: function declarations, globals, constant objects,
//! function tables, and the start-up code.

use std::collections::btree_map::{BTreeMap, Entry};

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;
use unstack_runtime::svml::common::FunctionId;
use unstack_runtime::svml::functions::FunctionDescription;
use unstack_runtime::svml::heap::NURSERY_SYMBOL;
use unstack_runtime::svml::outside::SIDE_EXITS_SYMBOL;
use unstack_runtime::svml::value::{field, flat_words, header};

use super::memory::{self, AliasRegions, WORD_BYTES};
use crate::ir::*;
use crate::vm::Flags;
use crate::vm::svml::lift::analysis::Instance;
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::context::LiftContext;
use crate::vm::svml::lift::hir::{self, HirOp};
use crate::vm::svml::lift::script::{Arguments, Proc, ProcOrigin, Script, ScriptCallable, Var};

/// An instance that has been declared but not yet lowered.
pub struct PendingInstance {
    pub instance: Instance,
    pub func: Func,
}

pub struct Statics<'a> {
    pub context: LiftContext<'a>,
    pub nursery: Data,
    pub remember: Func,
    pub regions: AliasRegions,
    /// The globals that a function or a loop assigns.
    pub is_reassigned: SecondaryMap<Var, bool>,
    pub side_exits: Data,
    /// The state of the pseudo-random generator that makes guards fail under `--stress-guards`.
    pub stress_state: Option<Data>,
    pub globals: Data,
    pub global_slots: SecondaryMap<Var, usize>,
    /// The first `root_count` global slots are roots for the collector.
    root_count: usize,
    shows_result: bool,
    funcs: SecondaryMap<Instance, Option<Func>>,
    pending: Vec<PendingInstance>,
    routines: SecondaryMap<Proc, Option<Routine>>,
    support_routines: FxHashMap<String, Routine>,
    strings: FxHashMap<u32, Data>,
    function_objects: FxHashMap<ScriptCallable, Data>,
    /// A function value holds an index into this.
    functions: Vec<ScriptCallable>,
    function_indexes: FxHashMap<ScriptCallable, u32>,
    /// For each way of passing arguments, a table of entry points by function index. An entry is 0 if the
    /// function does not accept the arguments.
    call_tables: BTreeMap<Arguments, Data>,
}

fn constant(module: &mut Module, bytes: impl IntoIterator<Item = u8>) -> Data {
    module.data.push(DataContent::Constant { bytes: bytes.into_iter().collect(), pointers: Vec::new() })
}

impl<'a> Statics<'a> {
    pub fn new(module: &mut Module, context: LiftContext<'a>, flags: &Flags) -> Self {
        let nursery = module.data.push(DataContent::Runtime(NURSERY_SYMBOL));
        memory::add_allocator(module, nursery);
        let is_root =
            |var: &Var| context.analysis.types[context.analysis.globals[var]].may_be(Kinds::ON_HEAP);
        let (roots, others): (Vec<Var>, Vec<Var>) =
            context.analysis.globals.keys().copied().partition(is_root);
        let reassigned = context.analysis.steps().filter_map(|step| match step.inst.op {
            HirOp::StoreGlobal(var) if step.instance.proc != Script::ENTRY || step.loop_depth() > 0 => {
                Some((var, true))
            }
            _ => None,
        });
        let mut statics = Self {
            context,
            nursery,
            remember: memory::add_remember(module),
            regions: AliasRegions::default(),
            is_reassigned: reassigned.collect(),
            side_exits: module.data.push(DataContent::Runtime(SIDE_EXITS_SYMBOL)),
            stress_state: flags.stress_guards.then(|| module.data.push(DataContent::Zeroed(WORD_BYTES))),
            globals: module
                .data
                .push(DataContent::Zeroed(WORD_BYTES * context.analysis.globals.len().max(1))),
            global_slots: roots.iter().chain(&others).copied().zip(0..).collect(),
            root_count: roots.len(),
            shows_result: !flags.no_result,
            funcs: SecondaryMap::new(),
            pending: Vec::new(),
            routines: SecondaryMap::new(),
            support_routines: FxHashMap::default(),
            strings: FxHashMap::default(),
            function_objects: FxHashMap::default(),
            functions: Vec::new(),
            function_indexes: FxHashMap::default(),
            call_tables: BTreeMap::new(),
        };
        let entry = statics.func(module, Instance::ENTRY);
        module.functions[entry].inlining = Inlining::Never;
        statics
    }

    pub fn next_pending(&mut self) -> Option<PendingInstance> {
        self.pending.pop()
    }

    pub fn func(&mut self, module: &mut Module, instance: Instance) -> Func {
        self.funcs[instance].unwrap_or_else(|| {
            let LiftContext { analysis, plan, captures, script, .. } = self.context;
            let data = &analysis.instances[instance];
            debug_assert!(
                analysis.live.binary_search(&instance).is_ok(),
                "only live instances have representations"
            );
            let takes_closure = data.is_indirect || captures.needs_closure[data.proc];
            let params = data.body.blocks[hir::Block::ENTRY].params().skip((!takes_closure).into());
            let params = params.map(|param| {
                if data.is_indirect { Type::Ref } else { plan.facts(data.node(param)).representation() }
            });
            let signature = Signature::new(Vec::from_iter(params), [plan.result_representation(instance)]);
            let routine = self.routine(module, data.proc);
            let func = module.declare(routine, signature);
            // The exact tier calls the library several times per instruction, so inlining would multiply
            // the code's size.
            if script.is_exact_tier && module.routines[routine].tier == Tier::Support {
                module.functions[func].inlining = Inlining::Never;
            }
            self.pending.push(PendingInstance { instance, func });
            *self.funcs[instance].insert(func)
        })
    }

    pub fn routine(&mut self, module: &mut Module, proc: Proc) -> Routine {
        let LiftContext { program, script, .. } = self.context;
        let (name, tier) = (
            script.name_of(proc, program),
            if script.is_exact_tier { Tier::Exact } else { Tier::Structured },
        );
        let address = match script.procedures[proc].origin {
            ProcOrigin::Bytecode(index) => program.functions[index].address,
            // No instruction has address 0. A wrapper is not marked as support code, because backtraces
            // omit that.
            ProcOrigin::Internal(_) => 0,
            _ => return self.support_routine(module, name),
        };
        *self.routines[proc].get_or_insert_with(|| module.add_routine(name, address, tier))
    }

    pub fn support_routine(&mut self, module: &mut Module, name: &str) -> Routine {
        *self
            .support_routines
            .entry(name.to_owned())
            .or_insert_with(|| module.add_routine(name, 0, Tier::Support))
    }

    pub fn string(&mut self, module: &mut Module, index: u32) -> Data {
        let units = &self.context.program.strings[index as usize];
        *self.strings.entry(index).or_insert_with(|| {
            let start = [header::FLAT_STRING, units.len() as u64].into_iter().flat_map(u64::to_le_bytes);
            let bytes =
                start.chain(units.iter().flat_map(|unit| unit.to_le_bytes())).chain(std::iter::repeat(0));
            constant(module, bytes.take(WORD_BYTES * flat_words(units.len())))
        })
    }

    pub fn function_index(&mut self, callable: ScriptCallable) -> u32 {
        *self.function_indexes.entry(callable).or_insert_with(|| {
            self.functions.push(callable);
            self.functions.len() as u32 - 1
        })
    }

    /// The static object for a function, if it needs no allocation: a primitive, an internal function, or a
    /// closure that captures nothing and is never compared.
    pub fn function_object(&mut self, module: &mut Module, callable: ScriptCallable) -> Option<Data> {
        if let ScriptCallable::Closure(proc) = callable
            && !matches!(self.context.script.procedures[proc].origin, ProcOrigin::Internal(_))
            && (self.context.plan.is_compared(proc) || !self.context.captures.captured[proc].is_empty())
        {
            return None;
        }
        let words = [header::words(field::CAPTURES), self.function_index(callable).into()];
        Some(
            *self
                .function_objects
                .entry(callable)
                .or_insert_with(|| constant(module, words.into_iter().flat_map(u64::to_le_bytes))),
        )
    }

    fn indirect_instances(
        &self,
        arguments: Arguments,
    ) -> impl Iterator<Item = (ScriptCallable, Instance)> + use<'a> {
        let all = self.context.analysis.indirect.iter();
        all.filter(move |((way, _), _)| *way == arguments)
            .map(|(&(_, callable), &instance)| (callable, instance))
    }

    /// The table for megamorphic calls. [`Self::finish`] fills it in, once every function has its index.
    pub fn call_table(&mut self, module: &mut Module, arguments: Arguments) -> Data {
        if let Entry::Vacant(entry) = self.call_tables.entry(arguments) {
            entry.insert(constant(module, []));
            for (callable, instance) in self.indirect_instances(arguments) {
                self.function_index(callable);
                self.func(module, instance);
            }
        }
        self.call_tables[&arguments]
    }

    pub fn finish(mut self, module: &mut Module) {
        debug_assert!(self.pending.is_empty());
        for (arguments, table) in std::mem::take(&mut self.call_tables) {
            let instances = self.indirect_instances(arguments);
            let entry = |(callable, instance)| {
                (
                    WORD_BYTES as u32 * self.function_index(callable),
                    Pointer::Func(self.func(module, instance)),
                )
            };
            let pointers = instances.map(entry).collect();
            module.data[table] =
                DataContent::Constant { bytes: vec![0; WORD_BYTES * self.functions.len()], pointers };
        }
        let mut texts = Vec::new();
        let descriptions: Vec<u8> = self
            .functions
            .iter()
            .flat_map(|&callable| self.describe(callable, &mut texts).to_bytes())
            .collect();
        let tables = [descriptions, texts].map(|bytes| constant(module, bytes));
        module.entry = Some(self.add_start(module, tables));
    }

    /// Describes a function to the runtime, and appends its printed text to `texts`.
    fn describe(&self, callable: ScriptCallable, texts: &mut Vec<u8>) -> FunctionDescription {
        let (description, id) = match callable {
            ScriptCallable::Primitive(primitive) => {
                (FunctionDescription::primitive(primitive), Some(FunctionId::primitive(primitive)))
            }
            ScriptCallable::Closure(proc) => {
                let procedure = &self.context.script.procedures[proc];
                let id = match procedure.origin {
                    ProcOrigin::Bytecode(index) => Some(FunctionId::closure(index)),
                    ProcOrigin::Library { blamed, .. } => blamed.map(FunctionId::stream_tail),
                    ProcOrigin::Adapter(_) | ProcOrigin::Internal(_) => None,
                };
                (
                    FunctionDescription::closure(
                        procedure.arity as u32 - u32::from(procedure.has_rest),
                        procedure.has_rest,
                    ),
                    id,
                )
            }
        };
        let program = self.context.program;
        let Some(text) = id.and_then(|id| program.function_texts.get(id.0 as usize)) else {
            return description;
        };
        let index = id.and_then(FunctionId::closure_index);
        description.with_texts(text, index.map_or("", |index| &program.functions[index].name), texts)
    }

    fn add_start(&mut self, module: &mut Module, function_tables: [Data; 2]) -> Func {
        let routine = self.support_routine(module, "start");
        let (start, entry) = (module.declare_start(routine), self.func(module, Instance::ENTRY));
        let mut builder = Builder::new(module, start);
        let mut arguments = vec![
            builder.data_address(Type::I64, self.globals, 0),
            builder.int(Type::I64, self.root_count as i64),
        ];
        arguments.extend(function_tables.map(|table| builder.data_address(Type::I64, table, 0)));
        builder.call_runtime(
            runtime_fn!(svml::outside::unstack_svml_start(_, _, _, _)),
            Effects::writing(Regions::ALL),
            &arguments,
        );
        let result = builder.call(entry, &[]);
        if self.shows_result {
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
}
