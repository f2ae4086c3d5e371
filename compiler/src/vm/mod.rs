//! The five VMs, and the interface that each presents to the rest of the compiler.

mod assembly;
mod choices;
pub mod detect;
mod host;
mod internals;
mod lifting;
mod long_run;
mod names;
mod refusal;
mod source;
mod stack;
mod tangle;

mod fovium;
mod fvm;
mod rvm;
mod svml;
mod taro;

use std::path::PathBuf;

pub use choices::Choices;
pub use host::{Coverage, Host, Meter, Stop};
pub use internals::host_code;
pub use names::Names;
pub use refusal::Refusal;
pub use source::Source;

use crate::host_code::HostCode;
use crate::ir;
pub use crate::ir::Listing;

pub static ALL: [&Vm; 5] = [&fvm::VM, &svml::VM, &fovium::VM, &rvm::VM, &taro::VM];

type Load = fn(&Source, &Flags) -> Result<Box<dyn VmProgram>, Refusal>;

pub struct Vm {
    /// The VM's name, as `--vm` takes it.
    pub name: &'static str,
    /// File extensions, in lower case and without the dot. The extension of assembly text comes last.
    pub extensions: &'static [&'static str],
    /// Rates how much a file looks like a program of this VM. It is not called for assembly text that opens
    /// with `# vm: NAME`, the line that [`Listing::new`] writes.
    pub recognise: fn(&Source) -> Likeness,
    /// Loads any of the VM's formats, including assembly text.
    pub load: Load,
    /// Translates assembly text to the VM's own file format.
    pub assemble: fn(&Source) -> Result<Vec<u8>, Refusal>,
    /// Generates a program for `fuzz`. For any choices, the program must load and must end within a second or so.
    pub generate: fn(&mut Choices) -> Generated,
    /// The names of the features that [`Meter::step`] records, indexed by number: opcodes, then any
    /// primitives.
    pub features: fn() -> Vec<&'static str>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Likeness {
    None,
    /// Other files could match by chance, so the extension takes priority.
    Weak,
    Certain,
}

/// A loaded program.
pub trait VmProgram: Send + Sync {
    /// Runs the program on the reference interpreter, and returns its exit status.
    fn interpret(&self, host: &mut Host<'_>) -> Result<u8, Stop>;

    /// Lifts the program to the IR. This fails only if a file that the flags name is invalid.
    fn lift(&self) -> Result<ir::Module, Refusal>;

    /// The text of the program's high-level IR, if its VM has one.
    fn hir(&self) -> Option<String> {
        None
    }

    /// Lifts for an unoptimised build, in which a debugger also sees the program's named
    /// [variables](ir::Local).
    fn lift_with_locals(&self) -> Result<ir::Module, Refusal> {
        self.lift()
    }

    /// The program's source if it was loaded from text, and its disassembly otherwise.
    fn listing(&self) -> Listing;

    /// Assembly text that [`Vm::assemble`] accepts.
    fn disassembly(&self) -> Result<String, Refusal> {
        Ok(self.listing().text)
    }

    /// The program's binary form, if it was compiled from another language and so depends on the flags.
    fn bytecode(&self) -> Option<Result<Vec<u8>, Refusal>> {
        None
    }

    /// The program's JSON form, if its VM has one.
    fn json(&self) -> Option<Result<String, Refusal>> {
        None
    }

    /// The files that the program imports.
    fn imports(&self) -> &[PathBuf] {
        &[]
    }
}

/// The flags that affect a program's meaning or supply facts about it. Each VM ignores the flags of the
/// other VMs.
#[derive(Clone, Debug, Default)]
pub struct Flags {
    pub no_result: bool,
    pub fvm_word: FvmWord,
    pub rvm_order: RvmOrder,
    /// The event script of `--train`.
    pub train: Option<Source>,
    pub names: Names,
    /// Makes guards fail at random, to test every side exit.
    pub stress_guards: bool,
    /// Replaces every threshold of the lifter's analyses, so that small programs cross them. At least 1.
    pub stress_limits: Option<usize>,
    pub host: HostCode,
}

/// The width of FVM's words, and what happens to a result that does not fit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum FvmWord {
    /// 64 bits; overflow is a fault
    #[default]
    Checked64,
    /// 64 bits, wrapping
    Wrap64,
    /// 32 bits, wrapping
    Wrap32,
    /// As large as `--max-heap` allows, as in Funcy's own VM
    Unbounded,
}

/// Which operand of RVM's `sub`, `div`, `gr` and `ls` is on top of the stack.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum RvmOrder {
    /// The right one, as in the real VM
    #[default]
    Stack,
    /// The left one, as its README says
    Documented,
}

/// A case for `fuzz`.
#[derive(Clone, Debug, Default)]
pub struct Generated {
    pub extension: &'static str,
    pub bytes: Vec<u8>,
    /// Leaves `train`, `names` and `stress_limits` unset.
    pub flags: Flags,
    /// Arguments of the program, apart from `--events`.
    pub arguments: Vec<&'static str>,
    pub input: Vec<u8>,
    /// The scripts for `--events` and `--train`.
    pub events: Option<String>,
    pub train: Option<String>,
}
