//! `--train`: runs the image on an event script, and records the code that it executes.

use std::collections::BTreeMap;
use std::io;

use unstack_runtime::fovium::console::Console;
use unstack_runtime::fovium::opcode::Opcode;
use unstack_runtime::fovium::{Event, MEMORY_SIZE};
use unstack_runtime::options::Options;

use super::interpret::FoviumMachine;
use super::limits::Limits;
use super::load::FoviumImage;
use crate::vm::Host;

const MAX_STEPS: usize = 50_000_000;

#[derive(Default)]
pub struct Training {
    /// The values that each cell had when it was fetched as an instruction word.
    pub words: BTreeMap<u32, Vec<u32>>,
    /// The values that each cell had when it was read as a literal.
    pub literals: BTreeMap<u32, Vec<u32>>,
    /// Memory at the end of the run.
    pub memory: Vec<u8>,
}

pub fn train(image: &FoviumImage, events: Vec<Event>, limits: &Limits) -> Training {
    let (options, mut input, mut output) = (Options::default(), io::empty(), io::sink());
    let mut host = Host::new(&options, &mut input, &mut output);
    let mut machine = FoviumMachine::new(image, Console::scripted(events));
    let mut training = Training::default();
    // This cache avoids a map look-up at nearly every fetch.
    let mut last_seen = vec![None; MEMORY_SIZE as usize / 4];
    for _ in 0..MAX_STEPS {
        let (opcode, address) = (machine.upcoming(), machine.ip());
        if !matches!(machine.run::<false>(1, &mut host), Ok(None)) {
            break;
        }
        let seen = match opcode {
            Opcode::Next => &mut training.words,
            Opcode::Lit => &mut training.literals,
            _ => continue,
        };
        let word = image.order.read(&machine.memory[address as usize..][..4]);
        let is_new = last_seen[address as usize / 4].replace((opcode, word)) != Some((opcode, word));
        if is_new && (word != 0 || opcode == Opcode::Lit) {
            let versions = seen.entry(address).or_default();
            if !versions.contains(&word) && versions.len() < limits.trained_versions {
                versions.push(word);
            }
        }
    }
    Training { memory: machine.memory, ..training }
}
