//! Generates bytecode from resolved syntax trees, in the same shapes as `svmc` except where `svmc` is
//! wrong.
//!
//! A function has one environment, which also holds the variables of its blocks. A block in a loop gets its
//! own environment if a closure, or a use before a declaration, could tell one iteration's variable from
//! the next. Unreachable code is not emitted.

mod expressions;
mod statements;

use std::ops::Range;

use rustc_hash::FxHashMap;
use unstack_runtime::svml::syntax::tree::{self, Body, Name, Span, Statement};

use super::builtins;
use super::files::{MAIN_FILE, SourceFile};
use super::function_text::function_text;
use super::locals::{Change, Locals};
use super::resolve::{Binding, Resolution};
use crate::vm::svml::program::SvmlInstruction;

/// The binary format's limit on an environment's slots. Blocks get their own environments rather than
/// exceed it.
const BINARY_SLOTS: u32 = 255;

/// The limit on all function texts together. Each text contains its nested functions, so the total can be
/// quadratic.
pub const MAX_TEXT_BYTES: usize = 128 << 20;

/// After each call, the debugger's copy is refreshed for at most this many variables that inner functions
/// assign.
const MAX_SHARED: usize = 64;

/// The source position that an instruction was compiled from.
#[derive(Clone, Copy)]
pub struct SourcePosition<'a> {
    pub file: usize,
    pub span: Span,
    /// The variable, function or array that a fault here names.
    pub subject: Option<&'a str>,
}

/// A function's bytecode, before it has addresses.
pub struct DraftFunction<'a> {
    /// None for a lambda that is not the value of a declaration, and for the entry function.
    pub name: Option<&'a str>,
    pub site: SourcePosition<'a>,
    pub text: String,
    pub arity: u32,
    pub has_rest: bool,
    pub env_size: u32,
    pub stack_size: u32,
    pub code: Vec<SvmlInstruction>,
    pub sites: Vec<SourcePosition<'a>>,
    pub locals: Locals,
}

#[derive(Clone, Copy, Default)]
struct Slot {
    /// The nesting level of the slot's environment.
    level: u32,
    index: u32,
}

/// The branches to a position that has not been emitted yet, and the stack depth there.
#[derive(Default)]
struct ForwardLabel {
    branches: Vec<usize>,
    depth: usize,
}

struct OpenLoop {
    /// The nesting level of the environment in which the loop's test runs.
    level: u32,
    exit: ForwardLabel,
    next: ForwardLabel,
}

/// The state to restore when a block closes.
struct OpenBlock {
    /// The size of the block's environment, or 0 if it has none.
    size: u32,
    locals: Range<usize>,
    outer_shared: usize,
}

/// The function being emitted.
struct OpenFunction<'a> {
    draft: DraftFunction<'a>,
    /// The nesting level of the function's own environment.
    level: u32,
    depth: usize,
    is_reachable: bool,
    loops: Vec<OpenLoop>,
    /// The temporary slots for the array and the index of a spread argument.
    spread_slots: Option<[Slot; 2]>,
    /// The initialised variables in scope that an inner function may assign.
    shared: Vec<usize>,
}

pub struct BytecodeEmitter<'a> {
    files: &'a [SourceFile],
    resolution: &'a Resolution,
    slots: Vec<Slot>,
    /// The copies that [`Self::freeze_export`] has made, by variable.
    frozen_exports: FxHashMap<usize, Slot>,
    /// For each variable, its index among its function's locals.
    local_indexes: Vec<u32>,
    /// The finished functions, inner ones first.
    pub functions: Vec<DraftFunction<'a>>,
    pub strings: FxHashMap<Vec<u16>, u32>,
    pub text_bytes: usize,
    frame: OpenFunction<'a>,
    file: usize,
    /// The nesting level of the current environment.
    level: u32,
}

impl<'a> OpenFunction<'a> {
    fn new(site: SourcePosition<'a>, level: u32) -> Self {
        let (text, code, sites, locals) = Default::default();
        let draft = DraftFunction {
            name: None,
            site,
            text,
            arity: 0,
            has_rest: false,
            env_size: 0,
            stack_size: 0,
            code,
            sites,
            locals,
        };
        Self {
            draft,
            level,
            depth: 0,
            is_reachable: true,
            loops: Vec::new(),
            spread_slots: None,
            shared: Vec::new(),
        }
    }
}

impl<'a> BytecodeEmitter<'a> {
    pub fn new(files: &'a [SourceFile], resolution: &'a Resolution) -> Self {
        let (slots, frame) = (
            vec![Slot::default(); resolution.variables.len()],
            OpenFunction::new(SourcePosition { file: MAIN_FILE, span: Span::default(), subject: None }, 0),
        );
        Self {
            files,
            resolution,
            slots,
            frozen_exports: FxHashMap::default(),
            local_indexes: vec![0; resolution.variables.len()],
            functions: Vec::new(),
            strings: FxHashMap::default(),
            text_bytes: 0,
            frame,
            file: MAIN_FILE,
            level: 0,
        }
    }

    /// Adds a file to the entry function.
    pub fn imported_file(&mut self, file: usize, statements: &[Statement<'a>]) {
        self.open_file(file, statements);
        self.statements(statements, None);
        statements.iter().filter_map(Statement::declared).for_each(|(name, _)| self.freeze_export(name));
    }

    /// An importer gets the value that a variable had at the end of its own file. If a function may assign
    /// it later, this copies it to a slot for the importers.
    fn freeze_export(&mut self, name: Name<'a>) {
        let id = self.variable(name);
        let variable = &self.resolution.variables[id];
        if variable.is_exported && variable.is_assigned_inside {
            self.load(self.slots[id], name.span, Some(name.text));
            let copy = self.new_slot();
            self.store(copy, name.span, Some(name.text));
            self.frozen_exports.insert(id, copy);
        }
    }

    /// Ends the entry function with the program's own file, and makes it the last function.
    pub fn program(&mut self, statements: &[Statement<'a>]) {
        self.open_file(MAIN_FILE, statements);
        self.statements_to_result(statements);
        let finished = OpenFunction::new(self.frame.draft.site, 0);
        self.functions.push(std::mem::replace(&mut self.frame, finished).draft);
    }

    fn open_file(&mut self, file: usize, statements: &[Statement<'a>]) {
        self.file = file;
        self.declare_in_function(statements.iter().filter_map(|statement| Some(statement.declared()?.0)));
        statements.iter().for_each(|statement| self.import(statement));
    }

    fn emit(&mut self, instruction: SvmlInstruction, span: Span) {
        self.emit_about(instruction, span, None);
    }

    fn emit_about(&mut self, instruction: SvmlInstruction, span: Span, subject: Option<&'a str>) {
        // The library's own names would mean nothing to the user.
        let subject = subject.filter(|_| !self.files[self.file].is_library);
        let frame = &mut self.frame;
        if frame.is_reachable {
            frame.depth = frame.depth - instruction.operand_count() + instruction.result_count();
            frame.draft.stack_size = frame.draft.stack_size.max(frame.depth as u32);
            frame.draft.code.push(instruction);
            frame.draft.sites.push(SourcePosition { file: self.file, span, subject });
            frame.is_reachable = instruction.falls_through();
        }
    }

    fn here(&self) -> u32 {
        self.frame.draft.code.len() as u32
    }

    /// Pops a boolean and jumps to `label` if it equals `when`. Jumps unconditionally if `when` is `None`.
    fn branch(&mut self, when: Option<bool>, label: &mut ForwardLabel, span: Span) {
        if self.frame.is_reachable {
            label.branches.push(self.here() as usize);
            self.emit(
                when.map_or(SvmlInstruction::Jump(0), |when| SvmlInstruction::Branch { when, target: 0 }),
                span,
            );
            label.depth = self.frame.depth;
        }
    }

    fn place(&mut self, label: ForwardLabel) {
        let here = self.here();
        for branch in label.branches {
            debug_assert!(!self.frame.is_reachable || self.frame.depth == label.depth);
            (self.frame.is_reachable, self.frame.depth) = (true, label.depth);
            if let SvmlInstruction::Branch { target, .. } | SvmlInstruction::Jump(target) =
                &mut self.frame.draft.code[branch]
            {
                *target = here;
            }
        }
    }

    fn binding(&self, name: Name<'_>) -> Binding {
        self.resolution.bindings[&(self.file, name.span.start)]
    }

    fn variable(&self, name: Name<'_>) -> usize {
        let Binding::Variable(id) = self.binding(name) else {
            unreachable!("the name is declared or assigned")
        };
        id
    }

    fn new_slot(&mut self) -> Slot {
        self.frame.draft.env_size += 1;
        Slot { level: self.frame.level, index: self.frame.draft.env_size - 1 }
    }

    fn declare_in_function(&mut self, names: impl IntoIterator<Item = Name<'a>>) {
        for name in names {
            let id = self.declare(name);
            self.slots[id] = self.new_slot();
        }
    }

    /// Declares a variable to the debugger. Its scope lasts to the end of the function, unless a block
    /// closes it.
    fn declare(&mut self, name: Name<'a>) -> usize {
        let (id, start, declared) =
            (self.variable(name), self.here() as usize, &mut self.frame.draft.locals.declared);
        self.local_indexes[id] = declared.len() as u32;
        declared.push((name.text.to_owned(), start..usize::MAX));
        id
    }

    /// Tells the debugger that a variable may have changed. Variables of outer functions are ignored.
    fn show(&mut self, id: usize) {
        let slot = self.slots[id];
        if self.frame.is_reachable && slot.level >= self.frame.level {
            let load = SvmlInstruction::Load { slot: slot.index, up: self.level - slot.level };
            let change = Change { after: self.here() as usize, local: self.local_indexes[id], load };
            self.frame.draft.locals.changes.push(change);
        }
    }

    /// Tells the debugger that a variable has received its first value.
    fn show_new(&mut self, name: Name<'a>) {
        let id = self.variable(name);
        self.frame.shared.extend(self.resolution.variables[id].is_assigned_inside.then_some(id));
        self.show(id);
    }

    fn show_shared(&mut self) {
        let count = self.frame.shared.len();
        (count.saturating_sub(MAX_SHARED)..count).for_each(|index| self.show(self.frame.shared[index]));
    }

    /// Pops a value and stores it as the variable's first value.
    fn initialise(&mut self, name: Name<'a>, span: Span) {
        self.store(self.slots[self.variable(name)], span, Some(name.text));
        self.show_new(name);
    }

    /// Gives slots to a block's variables.
    fn open_block(
        &mut self,
        names: impl IntoIterator<Item = Name<'a>>,
        repeats: bool,
        span: Span,
    ) -> OpenBlock {
        let (mut size, first_local) = (0, self.frame.draft.locals.declared.len());
        for name in names {
            let id = self.declare(name);
            let is_fresh = repeats && self.resolution.variables[id].needs_fresh_slot;
            self.slots[id] = if is_fresh || self.frame.draft.env_size >= BINARY_SLOTS {
                size += 1;
                Slot { level: self.level + 1, index: size - 1 }
            } else {
                self.new_slot()
            };
        }
        if size > 0 {
            self.emit(SvmlInstruction::NewEnv(size), span);
            self.level += 1;
        }
        OpenBlock {
            size,
            locals: first_local..self.frame.draft.locals.declared.len(),
            outer_shared: self.frame.shared.len(),
        }
    }

    fn close_block(&mut self, block: OpenBlock, span: Span) {
        let end = self.here() as usize;
        self.frame.draft.locals.declared[block.locals].iter_mut().for_each(|(_, scope)| scope.end = end);
        self.frame.shared.truncate(block.outer_shared);
        if block.size > 0 {
            self.emit(SvmlInstruction::PopEnv, span);
            self.level -= 1;
        }
    }

    fn load(&mut self, slot: Slot, span: Span, name: Option<&'a str>) {
        self.emit_about(SvmlInstruction::Load { slot: slot.index, up: self.level - slot.level }, span, name);
    }

    fn store(&mut self, slot: Slot, span: Span, name: Option<&'a str>) {
        self.emit_about(SvmlInstruction::Store { slot: slot.index, up: self.level - slot.level }, span, name);
    }

    /// Pushes a closure. `is_declaration` tells `function` from `=>`.
    fn closure(
        &mut self,
        function: &tree::FunctionSyntax<'a>,
        name: Option<&'a str>,
        is_declaration: bool,
        span: Span,
    ) {
        if !self.frame.is_reachable || self.text_bytes > MAX_TEXT_BYTES {
            return self.emit(SvmlInstruction::Undefined, span);
        }
        let file = &self.files[self.file];
        let text = match name.filter(|_| is_declaration) {
            Some(name) if file.is_library => builtins::hidden_text(name, "fun, args"),
            name => function_text(&file.text, name, function, MAX_TEXT_BYTES),
        };
        self.text_bytes += text.len();
        self.level += 1;
        let outer = std::mem::replace(
            &mut self.frame,
            OpenFunction::new(SourcePosition { file: self.file, span, subject: None }, self.level),
        );
        let declared = function.statements().iter().filter_map(|statement| Some(statement.declared()?.0));
        self.declare_in_function(function.parameters.iter().copied().chain(function.rest).chain(declared));
        function.parameters.iter().chain(&function.rest).for_each(|&name| self.show_new(name));
        match &function.body {
            Body::Expression(value) => self.returned(value),
            Body::Block(statements) => {
                self.statements(statements, None);
                self.emit(SvmlInstruction::ReturnUndefined, last_byte(span));
            }
        }
        debug_assert!(
            self.frame.loops.is_empty() && self.level == self.frame.level,
            "every block has been closed"
        );
        let draft = std::mem::replace(&mut self.frame, outer).draft;
        self.level -= 1;
        let (arity, has_rest) = (function.parameters.len() as u32, function.rest.is_some());
        self.functions.push(DraftFunction { name, text, arity, has_rest, ..draft });
        self.emit(SvmlInstruction::NewClosure(self.functions.len() as u32 - 1), span);
    }
}

/// The closing bracket of what `span` covers.
fn last_byte(span: Span) -> Span {
    Span { start: span.end - 1, ..span }
}
