//! Lowers each reachable instance to an IR function.
//!
//! Each value gets the cheapest representation that its type allows, and an instruction checks only for the
//! kinds that its operands' types leave possible. Instances and blocks are lowered on demand, once each, so
//! code that the analysis proved unreachable is never emitted.

mod arrays;
mod calls;
mod control;
mod convert;
mod doubles;
mod equality;
mod heap;
mod instructions;
mod integers;
mod lowerer;
mod memory;
mod operand;
mod operators;
mod pairs;
mod primitives;
mod run;
mod speculation;
mod statics;
mod strings;
mod variables;

use self::lowerer::Lowerer;
use self::statics::{PendingInstance, Statics};
use super::context::LiftContext;
use super::specialise::report::Explainer;
use crate::ir::{Builder, Module};
use crate::vm::Flags;

pub fn module(context: LiftContext<'_>, flags: &Flags) -> Module {
    let mut module = Module::default();
    let mut statics = Statics::new(&mut module, context, flags);
    let explainer = Explainer::new(context.plan, context.names);
    while let Some(PendingInstance { instance, func }) = statics.next_pending() {
        let routine = statics.routine(&mut module, context.analysis.instances[instance].proc);
        explainer.explain(&mut module.routines[routine], instance);
        Lowerer::new(Builder::new(&mut module, func), &mut statics, instance).lower();
    }
    statics.finish(&mut module);
    module
}
