//! Runs the files in `tests/fovium-lift`. Each is assembly text whose comments give the lifter's expected
//! decisions, in the syntax that [`file_check`] describes. The text that they are checked against has:
//!
//! - the tier of each Forth word, with the note that `--report` gives;
//! - each compiled routine and region, with its calls, switches, exits and variables;
//! - the buffers, and how many instruction words the exact tier has;
//! - the IR of each structured word, if the file has the line `# show: ir`.
//!
//! An address is shown as the label at or before it.

use std::collections::{BTreeMap, BTreeSet};

use unstack_runtime::fovium::opcode::Word;

use super::analysis::graph::{NodeKind, OpcodeGraph};
use super::analysis::layout::MemoryLayout;
use super::analysis::survey;
use super::frame::{SlotSet, StackId};
use crate::file_check;
use crate::ir::{Module, Scope, Tier};
use crate::vm::fovium::code::CodeMap;
use crate::vm::fovium::limits::Limits;
use crate::vm::fovium::text;
use crate::vm::fovium::training::Training;

struct Describer<'a> {
    labels: &'a BTreeMap<u32, String>,
    lines: Vec<String>,
}

impl Describer<'_> {
    fn name(&self, address: u32) -> String {
        match self.labels.range(..=address).next_back() {
            Some((&start, label)) if start == address => label.clone(),
            Some((&start, label)) => format!("{label}+{}", address - start),
            None => address.to_string(),
        }
    }

    fn names(&self, addresses: impl IntoIterator<Item = u32>) -> String {
        let names: Vec<String> = addresses.into_iter().map(|address| self.name(address)).collect();
        format!("[{}]", names.join(" "))
    }

    fn tiers(&mut self, module: &Module) {
        for routine in module.routines.values().filter(|routine| routine.tier <= Tier::Exact) {
            self.lines.push(format!(
                "{} is {} {}",
                routine.name,
                routine.tier.name(),
                routine.notes.concat()
            ));
        }
    }

    /// All on one line, so that a check cannot match a fact of the next graph.
    fn graph(&mut self, graph: &OpcodeGraph, variables: Vec<u32>) {
        let (effect, entry) = (&graph.effect, self.name(graph.entry().word));
        let items =
            |slots: SlotSet| slots.iter().filter(|&slot| StackId::of(slot) == Some(StackId::Data)).count();
        let head = match graph.is_region {
            true => format!("region {entry}"),
            false => format!("routine {entry} ({} -- {})", items(effect.params()), items(effect.results())),
        };
        let inlined: BTreeSet<u32> = graph.inlined.iter().map(|call| call.callee).collect();
        let called: BTreeSet<u32> = graph.callees().collect();
        let inlined = inlined.difference(&called).copied().collect();
        let mut facts = Vec::new();
        for (verb, addresses) in
            [("inlines", inlined), ("calls", Vec::from_iter(called)), ("caches", variables)]
        {
            facts.extend((!addresses.is_empty()).then(|| format!("{verb} {}", self.names(addresses))));
        }
        facts.extend(graph.has_loop().then(|| "loops".to_owned()));
        for node in &graph.nodes {
            let fact = match node.kind {
                NodeKind::Switch if node.cursor.iw == 0 => {
                    let targets = node.cases.iter().map(|&word| Word::decode(0, word).target.unwrap_or(word));
                    format!("follows vector {} to {}", self.name(node.cursor.word), self.names(targets))
                }
                NodeKind::Switch if node.cases.is_empty() => "jumps anywhere".to_owned(),
                NodeKind::Switch => {
                    let verb = if node.is_open { "speculates on" } else { "switches over" };
                    format!("{verb} {}", self.names(node.cases.iter().copied()))
                }
                NodeKind::Exit(cause) => format!("exits at {} since {cause}", self.name(node.cursor.word)),
                NodeKind::Step | NodeKind::Call | NodeKind::Return => continue,
            };
            if !facts.contains(&fact) {
                facts.push(fact);
            }
        }
        facts.extend((!graph.is_region && effect.has_exits).then(|| "has side exits".to_owned()));
        self.lines.push(format!(
            "{head}: {}.",
            if facts.is_empty() { "plain".to_owned() } else { facts.join(", ") }
        ));
    }

    fn plan(&mut self, mut code: CodeMap) {
        let plan = survey::plan(&mut code);
        let routines = plan.live_routines().into_iter().map(|planned| &planned.graph);
        let graphs: Vec<&OpcodeGraph> = routines.chain(&plan.regions).collect();
        let layout = MemoryLayout::new(&code, &graphs);
        graphs.iter().for_each(|graph| self.graph(graph, layout.variables_of(&code, graph)));
        self.lines
            .push(format!("buffers at {}", self.names(layout.buffers.iter().map(|buffer| buffer.start))));
        self.lines.push(format!("exact tier has {} words", code.versions.len()));
    }

    fn structured_ir(&mut self, module: &Module) {
        for function in module.functions.values() {
            if module.routines[function.scopes[Scope::ROOT].routine].tier == Tier::Structured {
                self.lines.push(format!("function {function}"));
            }
        }
    }
}

#[test]
fn every_file_holds() {
    file_check::assert_all_hold("fovium-lift", |_, text| {
        let assembly = text::assemble(text).map_err(|refusal| refusal.cause)?;
        let mut describer = Describer { labels: &assembly.labels, lines: Vec::new() };
        let module =
            super::lift(&assembly.image, b"", None, Limits::default(), |address| describer.name(address));
        describer.tiers(&module);
        describer.plan(CodeMap::find(&assembly.image, &Training::default(), Limits::default()));
        if file_check::directives(text, "show").any(|part| part == "ir") {
            describer.structured_ir(&module);
        }
        file_check::check(text, &describer.lines.join("\n"))
    });
}
