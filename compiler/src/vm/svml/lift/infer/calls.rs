//! Finds the instance that each call runs.
//!
//! Where the callee is one known function, that is its instance for such arguments. Functions that
//! get mixed share, for each number of arguments, one pool of parameters and one result.

use cranelift_entity::SecondaryMap;

use super::{Cell, Context, Inference, Instance};
use crate::vm::svml::lift::script::*;
use crate::vm::svml::lift::types::*;

/// Of one function of the program. Past this, or past the budget, calls share a general instance.
const MOST_CLONES: usize = 8;
const LARGEST_CLONED: usize = 600;

#[derive(Clone, Copy, PartialEq)]
pub enum Target {
    Direct(Instance),
    /// Through the closure's pointer, or else a fault.
    Pooled,
}

#[derive(Clone)]
pub struct Pool {
    params: Vec<Cell>,
    result: Cell,
}

/// What about an argument is worth an instance of its own.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Class {
    Int,
    Number,
    Function(Callable),
    Other,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Key(Proc, Context, Vec<Class>);

fn class(ty: &Ty) -> Class {
    match (ty.kinds.without(Kinds::UNDEFINED), ty.functions) {
        (Kinds::INT, _) => Class::Int,
        (Kinds::FUNCTION, Functions::Only(callable)) => Class::Function(callable),
        (kinds, _) if kinds.may_be(Kinds::NUMBER) && kinds.is_only(Kinds::NUMBER) => Class::Number,
        _ => Class::Other,
    }
}

impl Inference<'_> {
    fn procedure_for(&self, callable: Callable, arguments: usize) -> Option<Proc> {
        match callable {
            Callable::Closure(proc) => {
                Some(proc).filter(|&proc| self.script.procedures[proc].arity == arguments)
            }
            Callable::Primitive(primitive) => {
                self.script.primitive_calls.get(&(primitive, arguments)).copied()
            }
        }
    }

    pub(super) fn call(&mut self, index: usize, callee: Option<Proc>, operands: &[Ty]) -> Ty {
        let (functions, arguments) = match callee {
            Some(proc) => (Functions::Only(Callable::Closure(proc)), operands),
            None => (operands[0].functions, &operands[1..]),
        };
        let caller = self.current.0;
        self.instances[caller].targets.insert(index, Target::Pooled);
        let Pool { params, result } = match functions {
            Functions::Mixed => self.pool(arguments.len()),
            Functions::Only(callable) if let Some(proc) = self.procedure_for(callable, arguments.len()) => {
                let instance = self.instance_for(proc, index, arguments);
                self.instances[caller].targets.insert(index, Target::Direct(instance));
                Pool {
                    params: self.instances[instance].params.clone(),
                    result: self.instances[instance].result,
                }
            }
            _ => return Ty::default(),
        };
        params.into_iter().zip(arguments).for_each(|(param, &argument)| self.write(param, argument));
        self.read(result)
    }

    fn instance_for(&mut self, proc: Proc, index: usize, arguments: &[Ty]) -> Instance {
        let (caller, procedure) = (&self.instances[self.current.0], &self.script.procedures[proc]);
        let context = match (&procedure.origin, &self.script.procedures[caller.proc].origin) {
            _ if self.script.is_irregular => None,
            (Origin::Library(..), Origin::Bytecode(_)) => Some((self.current.0, index)),
            (Origin::Library(..), Origin::Library(..)) => caller.context,
            (Origin::Bytecode(_), _) => None,
        };
        let mut key = Key(proc, context, arguments.iter().map(class).collect());
        if !self.keyed.contains_key(&key) {
            let size = procedure.code.len();
            let is_first = context.is_none() && self.clones[proc] == 0 && self.speculates;
            if is_first
                || (size <= self.cloning_budget.min(LARGEST_CLONED)
                    && (context.is_some() || self.clones[proc] < MOST_CLONES))
            {
                self.cloning_budget -= if is_first { 0 } else { size };
                self.clones[proc] += usize::from(context.is_none());
            } else {
                key = Key(proc, None, Vec::new());
            }
        }
        self.keyed.get(&key).copied().unwrap_or_else(|| {
            let Pool { params, result } = self.new_cells(arguments.len());
            let instance = self.add_instance(proc, key.1, params, result, false);
            self.keyed.insert(key, instance);
            instance
        })
    }

    fn new_cells(&mut self, arguments: usize) -> Pool {
        Pool { params: (0..arguments).map(|_| self.new_cell()).collect(), result: self.new_cell() }
    }

    fn pool(&mut self, arguments: usize) -> Pool {
        if !self.pools.contains_key(&arguments) {
            let pool = self.new_cells(arguments);
            self.pools.insert(arguments, pool);
            self.unpooled.extend(&self.mixed);
        }
        self.pools[&arguments].clone()
    }

    /// Gives each function that has been mixed an instance in each pool that can call it.
    pub(super) fn pool_mixed_functions(&mut self) {
        while let Some(callable) = self.unpooled.pop() {
            let callers = self.pools.iter().filter_map(|(&arguments, pool)| {
                Some((self.procedure_for(callable, arguments)?, pool.clone()))
            });
            for (proc, Pool { params, result }) in callers.collect::<Vec<_>>() {
                if self.pooled[proc].is_none() {
                    self.pooled[proc] = Some(self.add_instance(proc, None, params, result, true));
                }
            }
        }
    }

    /// Which instances return their result boxed whatever its type: the pooled ones, and those whose
    /// tail calls lead to one. Round any cycle of tail calls, results then have one form.
    pub fn boxed_results(&self) -> SecondaryMap<Instance, bool> {
        let mut tail_callers: SecondaryMap<Instance, Vec<Instance>> = SecondaryMap::new();
        let mut pending = Vec::new();
        for (instance, data) in &self.instances {
            pending.extend(data.is_pooled.then_some(instance));
            let code = &self.script.procedures[data.proc].code;
            for (_, &target) in
                data.targets.iter().filter(|&(&index, _)| matches!(code[index], Op::Call { tail: true, .. }))
            {
                match target {
                    Target::Direct(callee) => tail_callers[callee].push(instance),
                    Target::Pooled => pending.push(instance),
                }
            }
        }
        let mut is_boxed: SecondaryMap<Instance, bool> = SecondaryMap::new();
        while let Some(instance) = pending.pop() {
            is_boxed[instance] = true;
            pending.append(&mut tail_callers[instance]);
        }
        is_boxed
    }
}
