//! Builds the call graph during the fixpoint, as 0-CFA does: a call's callees are the functions in its
//! operand's type.
//!
//! If there are few callees, the call is direct, and each callee gets an instance chosen for the arguments.
//! Otherwise the call is *megamorphic*. It then stores its arguments in parameter cells of the callees'
//! allocation sites, and loads its result from a result cell. Those cells are linked to one *indirect*
//! instance of each function, so the number of edges grows with calls plus functions, not with their
//! product.
//!
//! A class gains functions only by unification, which changes no node's type. So each direct call registers
//! with the classes that it searched, and a unification schedules those calls itself.

use std::collections::BTreeMap;

use super::cloning::InstanceChoice;
use super::points_to::{AllocSite, AllocSites, Unification};
use super::results::{CallTargets, DirectCallee, FlowNode, Instance, SiteField};
use super::solver::{Solver, Widening};
use super::types::{Kinds, ValueType};
use crate::vm::svml::lift::hir::{Block, HirCallee, HirValue};
use crate::vm::svml::lift::script::{Arguments, Proc, ScriptCallable};

/// A procedure that a call can run, and the allocation sites of its closures.
struct Candidate {
    proc: Proc,
    sites: AllocSites,
}
/// The functions that can reach a direct call.
#[derive(Default)]
struct Candidates {
    accepting: BTreeMap<ScriptCallable, Candidate>,
    /// Whether another function can reach the call, and does not accept its arguments.
    may_mismatch: bool,
}

impl Solver<'_> {
    /// Evaluates the current instruction, a call. `args[0]` is the closure.
    pub(super) fn call(&mut self, caller: Instance, callee: HirCallee, args: &[FlowNode]) {
        // The recording pass keeps the last targets. Resolving again could create an unsolved instance,
        // because sites may have been unified since.
        if self.is_recording {
            self.check_targets(callee, self.analysis.types[args[0]]);
        } else {
            let target = self.resolve(caller, callee, args);
            self.analysis.targets.insert(self.current, target);
        }
        match (self.analysis.targets[&self.current].clone(), callee) {
            (CallTargets::Megamorphic, HirCallee::Value(arguments)) => self.call_indirectly(arguments, args),
            (CallTargets::Megamorphic, HirCallee::Known(_)) => unreachable!("it has one callee"),
            (CallTargets::Direct { callees, .. }, _) => {
                for DirectCallee { instance: callee, .. } in callees {
                    self.clones.note_call(&self.analysis, caller, callee);
                    self.params(callee)
                        .zip(&args[1..])
                        .for_each(|(param, &arg)| self.copy(arg, param, Widening::Eventually));
                    self.copy(self.analysis.instances[callee].result, self.current, Widening::Never);
                }
            }
        }
    }

    /// Panics if the current call's targets miss a function that its final operand type holds. Such a call
    /// would run the wrong function.
    fn check_targets(&self, callee: HirCallee, function: ValueType) {
        let (HirCallee::Value(arguments), CallTargets::Direct { callees, may_mismatch }) =
            (callee, &self.analysis.targets[&self.current])
        else {
            return;
        };
        let is_complete = self.candidates(function, arguments).is_some_and(|fresh| {
            fresh.accepting.keys().eq(callees.iter().map(|callee| &callee.callable))
                && fresh.may_mismatch == *may_mismatch
        });
        assert!(is_complete, "the call graph is not a fixpoint at {}", self.current);
    }

    /// The nodes of an instance's parameters, not counting the closure.
    fn params(&self, instance: Instance) -> impl Iterator<Item = FlowNode> + use<> {
        let data = &self.analysis.instances[instance];
        data.body.blocks[Block::ENTRY]
            .params()
            .skip(1)
            .map(|param| data.node(param))
            .collect::<Vec<_>>()
            .into_iter()
    }

    fn pass_closure(&mut self, instance: Instance, closure: ValueType) {
        self.write(self.analysis.instances[instance].node(HirValue::CLOSURE), closure, Widening::Never);
    }

    /// The instance of `proc` that the current call runs, which is created if necessary. `arguments[0]` is
    /// the closure.
    fn instance_for(&mut self, caller: Instance, proc: Proc, arguments: &[ValueType]) -> Instance {
        let body = self.body(proc);
        let call = self.analysis.step(caller, self.analysis.instances[caller].value(self.current));
        match self.clones.choose(&self.analysis, caller, call, proc, &body, arguments) {
            InstanceChoice::Existing(instance) => instance,
            InstanceChoice::New(request) => {
                let instance = self.add_instance(proc, false);
                self.clones.register(request, instance);
                instance
            }
        }
    }
    fn resolve(&mut self, caller: Instance, callee: HirCallee, args: &[FlowNode]) -> CallTargets {
        let mut types: Vec<ValueType> = args.iter().map(|&arg| self.analysis.types[arg]).collect();
        let function = types[0];
        let mut enter = |this: &mut Self, proc: Proc, closure: ValueType| {
            types[0] = closure;
            let instance = this.instance_for(caller, proc, &types);
            this.pass_closure(instance, closure);
            instance
        };
        let arguments = match callee {
            HirCallee::Known(proc) => {
                let callees = vec![DirectCallee {
                    callable: ScriptCallable::Closure(proc),
                    instance: enter(self, proc, function),
                }];
                return CallTargets::Direct { callees, may_mismatch: false };
            }
            HirCallee::Value(arguments) => arguments,
        };
        let Some(Candidates { accepting, may_mismatch }) = self.candidates(function, arguments) else {
            return CallTargets::Megamorphic;
        };
        for site in self.analysis.sites(function, Kinds::FUNCTION) {
            self.direct_calls[site].insert(self.current);
        }
        let callees = accepting.into_iter().map(|(callable, Candidate { proc, sites })| {
            let closure =
                ValueType { sites: self.analysis.points_to.set_of(sites), ..function.among(Kinds::FUNCTION) };
            DirectCallee { callable, instance: enter(self, proc, closure) }
        });
        CallTargets::Direct { callees: callees.collect(), may_mismatch }
    }

    /// Returns `None` if there are too many candidates for a direct call.
    fn candidates(&self, function: ValueType, arguments: Arguments) -> Option<Candidates> {
        let (mut candidates, limits) = (Candidates::default(), &self.script.limits);
        for site in self.analysis.sites(function, Kinds::FUNCTION) {
            let callables = self.analysis.points_to.callables(site);
            for &callable in (callables.len() <= limits.callables_searched()).then_some(callables)? {
                match self.script.target(callable, arguments) {
                    Some(proc) => candidates
                        .accepting
                        .entry(callable)
                        .or_insert(Candidate { proc, sites: AllocSites::new() })
                        .sites
                        .push(site),
                    None => candidates.may_mismatch = true,
                }
            }
        }
        (candidates.accepting.len() <= limits.direct_callees).then_some(candidates)
    }

    fn call_indirectly(&mut self, arguments: Arguments, args: &[FlowNode]) {
        for site in self.analysis.sites(self.analysis.types[args[0]], Kinds::FUNCTION) {
            self.expect_calls(site, arguments);
            for (&arg, position) in args[1..].iter().zip(0..) {
                self.store_field(site, SiteField::Param(arguments, position), arg);
            }
            self.load_field(site, SiteField::Result(arguments));
        }
    }

    /// Records that megamorphic calls pass `arguments` to a class, and connects the class's functions on
    /// first use.
    fn expect_calls(&mut self, site: AllocSite, arguments: Arguments) {
        let leader = self.analysis.points_to.leader(site);
        if !self.called_with[leader].contains(&arguments) {
            self.called_with[leader].push(arguments);
            for callable in self.analysis.points_to.callables(leader).clone() {
                self.connect(leader, callable, arguments);
            }
        }
    }

    /// Links the parameter and result cells of a class to the indirect instance of one of its functions.
    fn connect(&mut self, site: AllocSite, callable: ScriptCallable, arguments: Arguments) {
        let Some(proc) = self.script.target(callable, arguments) else { return };
        let instance = self.analysis.indirect.get(&(arguments, callable)).copied();
        let instance = instance.unwrap_or_else(|| self.add_instance(proc, true));
        self.analysis.indirect.insert((arguments, callable), instance);
        let closure = self.object(self.analysis.points_to.leader(site));
        self.pass_closure(instance, closure);
        for (param, position) in self.params(instance).zip(0..) {
            let cell = self.cell(site, SiteField::Param(arguments, position));
            self.link(cell, param);
        }
        let result = self.cell(site, SiteField::Result(arguments));
        self.link(self.analysis.instances[instance].result, result);
    }

    /// Connects the functions of two unified classes to each other's calls.
    pub(super) fn unify_functions(&mut self, Unification { absorbed, new_callables }: Unification) {
        let leader = self.analysis.points_to.leader(absorbed);
        for arguments in self.called_with[leader].clone() {
            new_callables.iter().for_each(|&callable| self.connect(leader, callable, arguments));
        }
        for arguments in std::mem::take(&mut self.called_with[absorbed]) {
            self.expect_calls(leader, arguments);
        }
        for class in [absorbed].into_iter().chain((!new_callables.is_empty()).then_some(leader)) {
            std::mem::take(&mut self.direct_calls[class]).into_iter().for_each(|call| self.wake(call));
        }
    }
}
