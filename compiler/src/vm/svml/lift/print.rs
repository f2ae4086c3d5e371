//! The text form of the HIR: each live instance, with the type and representation of every value.

use std::fmt::{self, Display, Formatter};

use super::analysis::types::Kinds;
use super::analysis::{CallTargets, FlowNode, Instance, InstanceStep};
use super::context::LiftContext;
use super::hir::{BranchFact, HirCallee, HirOp};
use super::script::{Arguments, ScriptCallable, ScriptLiteral};
use super::specialise::ValueFacts;
use crate::ir;

/// A type with more possible functions than this is printed as just `function`.
const MAX_NAMED_FUNCTIONS: usize = 4;

fn list(items: impl IntoIterator<Item = impl Display>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

impl Display for LiftContext<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        for &instance in &self.analysis.live {
            let data = &self.analysis.instances[instance];
            let entry = if data.is_indirect { " indirect" } else { "" };
            writeln!(
                out,
                "function {}{entry} -> {}",
                self.instance_name(instance),
                self.type_text(data.result)
            )?;
            let mut steps = self.analysis.steps_of(instance).peekable();
            for (block, contents) in &data.body.blocks {
                let is_inside = |step: &InstanceStep<'_>| step.value <= contents.terminator();
                if steps.peek().is_some_and(is_inside) {
                    writeln!(out, "{block}:")?;
                }
                std::iter::from_fn(|| steps.next_if(is_inside))
                    .try_for_each(|step| self.write_step(out, step))?;
            }
            writeln!(out)?;
        }
        Ok(())
    }
}

impl LiftContext<'_> {
    fn instance_name(&self, instance: Instance) -> String {
        format!(
            "{}#{}",
            self.script.name_of(self.analysis.instances[instance].proc, self.program),
            instance.as_u32()
        )
    }

    fn callable_name(&self, callable: ScriptCallable) -> &str {
        match callable {
            ScriptCallable::Closure(proc) => self.script.name_of(proc, self.program),
            ScriptCallable::Primitive(primitive) => primitive.name(),
        }
    }

    fn write_step(&self, out: &mut Formatter<'_>, step: InstanceStep<'_>) -> fmt::Result {
        let operation = format!("{} {}", self.operation_text(step), list(&step.inst.args, ", "));
        if !step.inst.op.has_value() {
            return writeln!(out, "    {}", operation.trim_end());
        }
        let name = step.inst.name.map(|var| format!("  ; {}", self.names.variable(var, step.instance.proc)));
        writeln!(
            out,
            "    {} = {}: {}{}",
            step.value,
            operation.trim_end(),
            self.type_text(step.node),
            name.unwrap_or_default()
        )
    }

    fn operation_text(&self, step: InstanceStep<'_>) -> String {
        let with_variable =
            |name: &str, var| format!("{name} <{}>", self.names.variable(var, step.instance.proc));
        let negation = |holds: bool| if holds { "" } else { "not " };
        match step.inst.op {
            HirOp::Param => "param".to_owned(),
            HirOp::Literal(ScriptLiteral::Primitive(primitive)) => format!("primitive {}", primitive.name()),
            HirOp::Literal(_) => "literal".to_owned(),
            HirOp::Binary(operator) => operator.symbol().to_owned(),
            HirOp::Not => "not".to_owned(),
            HirOp::Negate => "negate".to_owned(),
            HirOp::Primitive(primitive) => primitive.name().to_owned(),
            HirOp::NewArray => "new_array".to_owned(),
            HirOp::LoadElement => "load_element".to_owned(),
            HirOp::StoreElement => "store_element".to_owned(),
            HirOp::NewClosure(proc) => format!("new_closure {}", self.script.name_of(proc, self.program)),
            HirOp::LoadCapture(var) => with_variable("load_capture", var),
            HirOp::NewBox(var) => with_variable("new_box", var),
            HirOp::LoadBox(var) => with_variable("load_box", var),
            HirOp::StoreBox(var) => with_variable("store_box", var),
            HirOp::LoadGlobal(var) => with_variable("load_global", var),
            HirOp::StoreGlobal(var) => with_variable("store_global", var),
            HirOp::CheckAssigned => "check_assigned".to_owned(),
            HirOp::Refine(BranchFact::Is(test, holds)) => {
                format!("refine {}{}", negation(holds), test.name())
            }
            HirOp::Refine(BranchFact::Compares(operator, holds)) => {
                format!("refine {}{}", negation(holds), operator.symbol())
            }
            HirOp::Call { callee, tail } => {
                let targets = match &self.analysis.targets[&step.node] {
                    CallTargets::Direct { callees, .. } => {
                        list(callees.iter().map(|callee| self.instance_name(callee.instance)), " | ")
                    }
                    CallTargets::Megamorphic => "megamorphic".to_owned(),
                };
                let name = if callee == HirCallee::Value(Arguments::Spread) { "apply" } else { "call" };
                format!("{}{name} <{targets}>", if tail { "tail_" } else { "" })
            }
            HirOp::CheckArity => "check_arity".to_owned(),
            HirOp::Show(local) => format!("show {local}"),
            HirOp::CheckDepth => "check_depth".to_owned(),
            HirOp::Jump(target) => format!("jump {target}"),
            HirOp::Branch([if_true, if_false]) => format!("branch {if_true} {if_false}"),
            HirOp::Return => "return".to_owned(),
            HirOp::Fail(kind, _) => format!("fail <{}>", kind.name()),
        }
    }

    fn type_text(&self, node: FlowNode) -> String {
        let facts = self.plan.facts(node);
        let plain = [
            (Kinds::TRUE, "true"),
            (Kinds::FALSE, "false"),
            (Kinds::UNDEFINED, "undefined"),
            (Kinds::NULL, "null"),
            (Kinds::PAIR, "pair"),
            (Kinds::UNASSIGNED, "unassigned"),
            (Kinds::BOX, "box"),
        ];
        let mut parts = Vec::from_iter(facts.kinds.may_be(Kinds::NUMBER).then(|| facts.numbers.to_string()));
        parts.extend(self.strings_text(facts));
        parts.extend(
            plain.into_iter().filter(|&(kind, _)| facts.kinds.may_be(kind)).map(|(_, name)| name.to_owned()),
        );
        let elements = if self.plan.arrays(facts).holds_doubles { " of doubles" } else { "" };
        let layouts = [(Kinds::TUPLE, "tuple"), (Kinds::GROWABLE, "array")]
            .into_iter()
            .filter(|&(kind, _)| facts.kinds.may_be(kind));
        parts.extend(layouts.map(|(_, name)| format!("{name}{elements}")));
        if facts.kinds.may_be(Kinds::FUNCTION) {
            let sites = self.analysis.sites(self.analysis.types[node], Kinds::FUNCTION);
            let callables = sites.iter().flat_map(|&site| self.analysis.points_to.callables(site));
            let mut names: Vec<&str> = callables
                .take(MAX_NAMED_FUNCTIONS + 1)
                .map(|&callable| self.callable_name(callable))
                .collect();
            names.dedup();
            parts.push(if names.len() > MAX_NAMED_FUNCTIONS {
                "function".to_owned()
            } else {
                format!("function({})", names.join(", "))
            });
        }
        let representation = match facts.representation() {
            _ if parts.is_empty() => "never",
            ir::Type::F64 => " as double",
            ir::Type::I64 if facts.has_small_integers() => " as integer",
            ir::Type::I64 => " as likely integer",
            _ => "",
        };
        parts.join(" | ") + representation
    }

    fn strings_text(&self, facts: ValueFacts) -> Option<String> {
        Some(match (facts.string, facts.kinds.among(Kinds::STRING)) {
            (_, Kinds::NONE) => return None,
            (Some(index), _) => {
                format!("{:?}", String::from_utf16_lossy(&self.program.strings[index as usize]))
            }
            (_, Kinds::CHARACTER) => "character".to_owned(),
            (_, kinds) if kinds.may_be(Kinds::BUILT_STRING) => "string".to_owned(),
            _ => "literal".to_owned(),
        })
    }
}
