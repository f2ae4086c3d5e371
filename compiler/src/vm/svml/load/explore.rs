//! Finds a program's functions and instructions by recursive traversal from the entry point.
//!
//! The binary format records neither the number of functions nor where they end, and dead code need not be
//! valid. So a function is taken to extend to the next function found. Each place is decoded at most once,
//! which bounds the work. An instruction that two functions reach lies outside the extent of one of them,
//! so the file is refused.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use unstack_runtime::svml::common::Unknown;

use super::fold::fold;
use crate::vm::Names;
use crate::vm::svml::image::FunctionHeader;
use crate::vm::svml::opcode::{EncodedOp, SvmlOpcode};
use crate::vm::svml::program::{InstructionOrigin, SvmlFunction, SvmlInstruction, SvmlProgram};

/// Why a file is not a valid program, and where.
#[derive(Debug)]
pub struct LoadError {
    pub place: u32,
    pub cause: String,
}

impl LoadError {
    pub fn new(place: u32, cause: impl Into<String>) -> Self {
        Self { place, cause: cause.into() }
    }
}

/// The binary or the JSON format. A *place* identifies a position in the file, and places increase through
/// it.
pub trait BytecodeFormat {
    /// The place just past the end of the file.
    fn end(&self) -> u32;
    /// The function header at `place`, if one can be there, and the place of the function's first
    /// instruction.
    fn header(&self, place: u32) -> Option<(FunctionHeader, u32)>;
    /// The instruction at `place`, which must be before the end, and the place after it.
    fn op(&self, place: u32) -> Result<(EncodedOp, u32), LoadError>;
    fn string(&self, place: u32) -> Option<Vec<u16>>;
    fn address(&self, place: u32) -> u32;
}

pub const RUNS_OFF: &str = "the code runs off the end of its function";
pub const LEAVES: &str = "the branch leads out of its function";

struct ReachedInstruction {
    place: u32,
    next: u32,
    opcode: SvmlOpcode,
    instruction: SvmlInstruction,
}

struct ExploredFunction {
    header: FunctionHeader,
    first: u32,
    reached: Vec<ReachedInstruction>,
}

struct Explorer<'a, F> {
    format: &'a F,
    internal_count: usize,
    decoded: Vec<bool>,
    /// Keyed by the place of the function's header.
    bodies: BTreeMap<u32, ExploredFunction>,
    unexplored: Vec<u32>,
    string_by_place: FxHashMap<u32, u32>,
    string_by_text: FxHashMap<Vec<u16>, u32>,
    strings: Vec<Vec<u16>>,
}

/// Loads the program whose entry function is at `entry`. An invalid entry is reported at `entry_field`.
pub fn explore(
    format: &impl BytecodeFormat,
    entry: u32,
    entry_field: u32,
    internals: &[String],
) -> Result<SvmlProgram, LoadError> {
    let mut explorer = Explorer {
        format,
        internal_count: internals.len(),
        decoded: vec![false; format.end() as usize],
        bodies: BTreeMap::new(),
        unexplored: Vec::new(),
        string_by_place: FxHashMap::default(),
        string_by_text: FxHashMap::default(),
        strings: Vec::new(),
    };
    explorer.find_function(entry, entry_field, "the entry point")?;
    while let Some(place) = explorer.unexplored.pop() {
        explorer.explore_function(place)?;
    }
    let starts: Vec<u32> = explorer.bodies.keys().copied().collect();
    let ends = starts.iter().copied().skip(1).chain([format.end()]);
    let functions = explorer
        .bodies
        .into_iter()
        .zip(ends)
        .map(|((start, body), end)| finish(format, start..end, body, &starts));
    Ok(SvmlProgram {
        functions: functions.collect::<Result<_, _>>()?,
        entry: starts.partition_point(|&start| start < entry),
        strings: explorer.strings,
        function_texts: Vec::new(),
        internals: internals.into(),
    })
}

impl<F: BytecodeFormat> Explorer<'_, F> {
    fn find_function(&mut self, place: u32, from: u32, what: &str) -> Result<(), LoadError> {
        if self.bodies.contains_key(&place) {
            return Ok(());
        }
        let missing =
            || LoadError::new(from, format!("{what}, {place:#06x}, is not the address of a function"));
        let (header, first) = self.format.header(place).ok_or_else(missing)?;
        if header.arity > header.env_size {
            let FunctionHeader { arity, env_size, .. } = header;
            let cause = format!(
                "the function's argument count, {arity}, is above its environment's size, {env_size}"
            );
            return Err(LoadError::new(place, cause));
        }
        self.bodies.insert(place, ExploredFunction { header, first, reached: Vec::new() });
        self.unexplored.push(place);
        Ok(())
    }

    fn explore_function(&mut self, start: u32) -> Result<(), LoadError> {
        let mut reached = Vec::new();
        let mut pending = vec![self.bodies[&start].first];
        while let Some(place) = pending.pop() {
            // A place past the end is skipped here, and refused by `finish` as outside the function.
            if self.decoded.get_mut(place as usize).is_none_or(|seen| std::mem::replace(seen, true)) {
                continue;
            }
            let (op, next) = self.format.op(place)?;
            let mut instruction = fold(op);
            match &mut instruction {
                &mut (SvmlInstruction::Internal(id) | SvmlInstruction::CallInternal { id, .. })
                    if id as usize >= self.internal_count =>
                {
                    instruction = SvmlInstruction::Invalid(Unknown::Internal(id))
                }
                SvmlInstruction::String(string) => *string = self.intern(*string, place)?,
                SvmlInstruction::NewClosure(function) => {
                    self.find_function(*function, place, "the operand of new.c")?
                }
                SvmlInstruction::Branch { target, .. } | SvmlInstruction::Jump(target) => {
                    if *target <= start {
                        return Err(LoadError::new(place, LEAVES));
                    }
                    pending.push(*target);
                }
                _ => {}
            }
            pending.extend(instruction.falls_through().then_some(next));
            reached.push(ReachedInstruction { place, next, opcode: op.opcode, instruction });
        }
        reached.sort_unstable_by_key(|reached| reached.place);
        self.bodies.entry(start).and_modify(|body| body.reached = reached);
        Ok(())
    }

    fn intern(&mut self, place: u32, from: u32) -> Result<u32, LoadError> {
        if let Some(&index) = self.string_by_place.get(&place) {
            return Ok(index);
        }
        let missing = || {
            LoadError::new(
                from,
                format!("the operand of lgc.s, {place:#06x}, is not the address of a string"),
            )
        };
        let text = self.format.string(place).ok_or_else(missing)?;
        let index = *self.string_by_text.entry(text).or_insert_with_key(|text| {
            self.strings.push(text.clone());
            self.strings.len() as u32 - 1
        });
        self.string_by_place.insert(place, index);
        Ok(index)
    }
}

/// Checks that control stays within `extent`, and turns places into indexes.
fn finish(
    format: &impl BytecodeFormat,
    extent: std::ops::Range<u32>,
    body: ExploredFunction,
    starts: &[u32],
) -> Result<SvmlFunction, LoadError> {
    let ExploredFunction { header, first, reached } = body;
    let inside = |place: u32| {
        let found = reached.binary_search_by_key(&place, |reached| reached.place).ok();
        found.filter(|_| (first..extent.end).contains(&place))
    };
    let mut code = Vec::with_capacity(reached.len());
    let mut origins = Vec::with_capacity(reached.len());
    let mut indexes = Vec::with_capacity(reached.len());
    for (position, &ReachedInstruction { place, next, opcode, mut instruction }) in reached.iter().enumerate()
    {
        let origin = InstructionOrigin { address: format.address(place), opcode };
        match &mut instruction {
            SvmlInstruction::NewClosure(function) => {
                *function = starts.partition_point(|start| start < function) as u32
            }
            SvmlInstruction::Branch { target, .. } | SvmlInstruction::Jump(target) => {
                *target = inside(*target).ok_or_else(|| LoadError::new(place, LEAVES))? as u32;
            }
            _ => {}
        }
        let successor = if instruction.falls_through() { inside(next) } else { Some(position + 1) };
        let successor =
            successor.filter(|_| next <= extent.end).ok_or_else(|| LoadError::new(place, RUNS_OFF))?;
        indexes.push(code.len() as u32);
        code.push(instruction);
        // A branch into the middle of this instruction decoded another one before its successor, so jump
        // over that.
        code.extend((successor != position + 1).then_some(SvmlInstruction::Jump(successor as u32)));
        origins.resize(code.len(), origin);
    }
    if inside(first).is_none() {
        return Err(LoadError::new(extent.start, RUNS_OFF));
    }
    for instruction in &mut code {
        if let SvmlInstruction::Branch { target, .. } | SvmlInstruction::Jump(target) = instruction {
            *target = indexes[*target as usize];
        }
    }
    let address = format.address(first);
    let name = Names::default().routine(address, None);
    Ok(SvmlFunction {
        name,
        address,
        env_size: header.env_size,
        arity: header.arity,
        has_rest: false,
        code,
        origins,
        locals: Vec::new(),
    })
}

/// The refusal's text for an opcode past the end of the table.
pub fn unknown_opcode(number: impl Into<u32>) -> String {
    let number = number.into();
    let is_python = (85..=103).contains(&number);
    let hint = if is_python { ". It may be py-slang's PVML, which is not supported" } else { "" };
    format!("there is no opcode {number}; the last is {}{hint}", SvmlOpcode::ALL.len() - 1)
}
