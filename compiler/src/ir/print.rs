//! The text form of the IR, which `--emit ir` writes and the file tests of the passes read.
//!
//! Values and blocks are renumbered in order of appearance, so the text does not depend on the temporaries
//! that a pass created and discarded.

use std::fmt::{self, Display, Formatter};

use cranelift_entity::{EntityRef, SecondaryMap};

use super::calls::CallGraph;
use super::*;

impl Type {
    pub const fn name(self) -> &'static str {
        match self {
            Self::I8 => "i8",
            Self::I16 => "i16",
            Self::I32 => "i32",
            Self::I64 => "i64",
            Self::F32 => "f32",
            Self::F64 => "f64",
            Self::Ref => "ref",
            Self::V128 => "v128",
        }
    }
}

fn list<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

fn types(types: &[Type]) -> String {
    format!("({})", list(types.iter().map(|ty| ty.name())))
}

impl Display for Signature {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        write!(out, "{} -> {}", types(&self.params), types(&self.results))
    }
}

impl Display for Callee {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Func(func) => write!(out, "{func}"),
            Self::Import(import) => write!(out, "{import}"),
            Self::Indirect => write!(out, "indirect"),
        }
    }
}

impl Display for Trap {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fault(kind, "") => write!(out, "{:?}", kind.name()),
            Self::Fault(kind, detail) => {
                write!(out, "{:?} \"{}\"", kind.name(), detail.as_bytes().escape_ascii())
            }
        }
    }
}

impl Display for Access {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        write!(out, "region{} {:+}", self.region.0, self.offset)?;
        out.write_str(if self.immutable { " immutable" } else { "" })?;
        match self.readable_below {
            0 => {}
            u32::MAX => out.write_str(" readable")?,
            limit => write!(out, " readable_below {limit}")?,
        }
        out.write_str(if self.may_fault { " may_fault" } else { "" })?;
        out.write_str(if self.forward { " forward" } else { "" })
    }
}

impl VectorOp {
    const fn name(self) -> &'static str {
        match self {
            Self::Binary(op) => op.name(),
            Self::Unary(op) => op.name(),
            Self::Compare(cond) => cond.name(),
            Self::Lanes(op) => op.name(),
        }
    }
}

impl Display for Op {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Binary(op) => out.write_str(op.name()),
            Self::Unary(op) => out.write_str(op.name()),
            Self::Compare(cond) => out.write_str(cond.name()),
            Self::Convert(conversion) => out.write_str(conversion.name()),
            Self::Select => out.write_str("select"),
            Self::Checked(op) => write!(out, "checked {}", op.name()),
            Self::Overflows(op) => write!(out, "overflows {}", op.name()),
            Self::Vector(op, lane) => write!(out, "vector {} {}", lane.name(), op.name()),
            Self::Hold => out.write_str("hold"),
            Self::Address => out.write_str("address"),
            Self::Load(access) => write!(out, "load {access}"),
            Self::Store(access) => write!(out, "store {access}"),
            Self::Call(callee) => write!(out, "call {callee}"),
            Self::TrapIf(trap) => write!(out, "trap_if {trap}"),
            Self::Get(variable) => write!(out, "get {variable}"),
            Self::Set(variable) => write!(out, "set {variable}"),
            Self::Spill(slot) => write!(out, "spill {slot}"),
            Self::Reload(slot) => write!(out, "reload {slot}"),
            Self::Roots(residents) => write!(out, "roots {residents}"),
        }
    }
}

impl Display for Loc {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        write!(out, "@{:#x}", self.address)?;
        if self.scope == Scope::ROOT { Ok(()) } else { write!(out, " {}", self.scope) }
    }
}

impl Display for Module {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let graph = CallGraph::new(self);
        for (routine, data) in &self.routines {
            writeln!(
                out,
                "routine {routine} \"{}\" {:#x} {}",
                data.name.as_bytes().escape_ascii(),
                data.address,
                data.tier.name()
            )?;
        }
        for (import, ImportData { function, effects }) in &self.imports {
            write!(
                out,
                "import {import} {:?} {} writes {:#x}",
                function.symbol,
                function.signature(),
                effects.writes.0
            )?;
            out.write_str(if effects.collects { " collects" } else { "" })?;
            out.write_str(if effects.pure { " pure\n" } else { "\n" })?;
        }
        for (data, content) in self.data.iter().filter(|&(data, _)| graph.data_reachable[data]) {
            write_data(out, data, content)?;
        }
        for (role, func) in [("entry", self.entry), ("allocator", self.allocator)] {
            func.map_or(Ok(()), |func| writeln!(out, "{role} {func}"))?;
        }
        graph.functions.iter().try_for_each(|&func| write!(out, "\nfunction {func} {}", self.functions[func]))
    }
}

fn write_data(out: &mut Formatter<'_>, data: Data, content: &DataContent) -> fmt::Result {
    match content {
        DataContent::Constant { bytes, .. } => {
            write!(out, "data {data} constant \"{}\"", bytes.escape_ascii())?
        }
        DataContent::Zeroed(size) => write!(out, "data {data} zeroed {size}")?,
        DataContent::Runtime(symbol) => write!(out, "data {data} runtime {symbol:?}")?,
    }
    for (offset, pointer) in content.pointers() {
        match pointer {
            Pointer::Func(func) => write!(out, " {offset} = {func}")?,
            Pointer::Data(target, addend) => write!(out, " {offset} = {target} {addend:+}")?,
        }
    }
    writeln!(out)
}

impl Display for Function {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let routine = self.scopes[Scope::ROOT].routine;
        write!(out, "\"{}\" {routine} {}", self.name.as_bytes().escape_ascii(), self.signature)?;
        out.write_str(match self.abi {
            Abi::Tail => "",
            Abi::C => " c",
            Abi::PreserveAll => " preserve_all",
        })?;
        out.write_str(match self.inlining {
            Inlining::Auto => "\n",
            Inlining::Always => " always_inline\n",
            Inlining::Never => " never_inline\n",
        })?;
        for (scope, ScopeData { routine, caller }) in self.scopes.iter().skip(1) {
            writeln!(
                out,
                "  scope {scope} {routine}{}",
                caller.map_or(String::new(), |caller| format!(" {caller}"))
            )?;
        }
        let order = self.reachable_blocks();
        let mut printer =
            Printer { function: self, values: SecondaryMap::new(), blocks: SecondaryMap::new() };
        for (number, value) in order.iter().flat_map(|&block| self.blocks[block].definitions()).enumerate() {
            printer.values[value] = Some(Value::new(number));
        }
        for (number, &block) in order.iter().enumerate() {
            printer.blocks[block] = number;
        }
        order.iter().try_for_each(|&block| printer.write_block(out, block))
    }
}

struct Printer<'a> {
    function: &'a Function,
    values: SecondaryMap<Value, Option<Value>>,
    blocks: SecondaryMap<Block, usize>,
}

impl Printer<'_> {
    fn value(&self, value: Value) -> String {
        let ValueData { ty, constant } = self.function.values[value];
        let text = match constant {
            None => {
                return self.values[value]
                    .map_or_else(|| format!("undefined_{value}"), |number| number.to_string());
            }
            Some(Constant::Bits(bits)) if ty.is_int() => bits.to_string(),
            Some(Constant::Bits(bits)) => format!("{:#x}", ty.unsigned(bits)),
            Some(Constant::Data(data, offset)) => format!("{data} {offset:+}"),
            Some(Constant::Func(func)) => func.to_string(),
        };
        format!("{text}:{}", ty.name())
    }

    fn operands(&self, values: &[Value]) -> String {
        format!("({})", list(values.iter().map(|&value| self.value(value))))
    }

    fn definitions(&self, values: &[Value]) -> String {
        list(values.iter().map(|&value| format!("{}:{}", self.value(value), self.function.ty(value).name())))
    }

    fn edge(&self, edge: &Edge) -> String {
        format!("b{}{}", self.blocks[edge.target], self.operands(&edge.args))
    }

    fn write_block(&self, out: &mut Formatter<'_>, block: Block) -> fmt::Result {
        let data = &self.function.blocks[block];
        writeln!(
            out,
            "b{}({}){}:",
            self.blocks[block],
            self.definitions(&data.params),
            if data.cold { " cold" } else { "" }
        )?;
        for inst in &data.insts {
            let assignment = if inst.results.is_empty() { "" } else { " = " };
            let text = format!(
                "{}{assignment}{}{}",
                self.definitions(&inst.results),
                inst.op,
                self.operands(&inst.args)
            );
            writeln!(out, "  {text:60} {}", inst.loc)?;
        }
        let Terminator { flow, args, edges, loc } = &data.terminator;
        let operands = self.operands(args);
        let targets = edges.iter().map(|edge| self.edge(edge));
        let text = match flow {
            Flow::Jump => format!("jump {}", list(targets)),
            Flow::Branch => format!("branch{operands} {}", list(targets)),
            Flow::Switch(cases) => {
                let labels = cases.iter().map(i64::to_string).chain(["default".to_owned()]);
                format!(
                    "switch{operands} {}",
                    list(labels.zip(targets).map(|(label, target)| format!("{label}: {target}")))
                )
            }
            Flow::Return => format!("return{operands}"),
            Flow::TailCall(callee) => format!("tail_call {callee}{operands}"),
            Flow::Trap(trap) => format!("trap {trap}"),
            Flow::Unreachable => "unreachable".to_owned(),
        };
        writeln!(out, "  {text:60} {loc}")
    }
}
