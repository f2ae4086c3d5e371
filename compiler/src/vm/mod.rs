//! The five VMs, and what the rest of the compiler asks of each.

mod assembly;
mod choices;
pub mod detect;
mod host;
mod internals;
mod lifting;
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

use crate::ir;
pub use crate::ir::Listing;

pub static ALL: [&Vm; 5] = [&fvm::VM, &svml::VM, &fovium::VM, &rvm::VM, &taro::VM];

type Load = fn(&Source, &Flags) -> Result<Box<dyn Program>, Refusal>;

pub struct Vm {
    /// As `--vm` takes it.
    pub name: &'static str,
    /// In lower case, without the dot: those of its own files, then that of its assembly text.
    pub extensions: &'static [&'static str],
    /// How much a file looks like one of this VM's. Assembly text that opens with the line
    /// `# vm: NAME`, as [`Listing::new`] writes it, is recognised without asking.
    pub recognise: fn(&Source) -> Likeness,
    /// Takes every form of file, assembly text included.
    pub load: Load,
    /// From assembly text to the VM's own file format.
    pub assemble: fn(&Source) -> Result<Vec<u8>, Refusal>,
    /// Makes a program that loads and ends soon, whatever the choices are.
    pub generate: fn(&mut Choices) -> Generated,
    /// The names of what [`Meter::step`] counts, by number: opcodes, then perhaps primitives.
    pub features: fn() -> Vec<&'static str>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Likeness {
    None,
    /// Other files could look so by chance, and the extension counts for more.
    Weak,
    Certain,
}

/// A loaded program.
pub trait Program: Send + Sync {
    /// Runs it on the reference interpreter, to its exit status.
    fn interpret(&self, host: &mut Host<'_>) -> Result<u8, Stop>;

    /// Fails only if a file that the flags name is bad.
    fn lift(&self) -> Result<ir::Module, Refusal>;

    /// Its high-level IR as text, if its VM has one.
    fn hir(&self) -> Option<String> {
        None
    }

    /// For an unoptimised build: a debugger also sees its [variables](ir::Local), if it has named ones.
    fn lift_with_locals(&self) -> Result<ir::Module, Refusal> {
        self.lift()
    }

    /// Its source if it was loaded from text, and its disassembly otherwise.
    fn listing(&self) -> Listing;

    /// Text that its VM assembles.
    fn disassembly(&self) -> Result<String, Refusal> {
        Ok(self.listing().text)
    }

    /// Its binary form, if it was compiled from another language and so depends on the flags.
    fn bytecode(&self) -> Option<Result<Vec<u8>, Refusal>> {
        None
    }

    /// Its JSON form, if its VM has one.
    fn json(&self) -> Option<Result<String, Refusal>> {
        None
    }

    /// The other files that it was loaded from.
    fn imports(&self) -> &[PathBuf] {
        &[]
    }
}

/// The flags that choose what a program means, or what is known of it. A VM ignores the others'.
#[derive(Clone, Debug, Default)]
pub struct Flags {
    pub no_result: bool,
    pub fvm_word: FvmWord,
    pub rvm_order: RvmOrder,
    /// An event script.
    pub train: Option<Source>,
    pub names: Names,
    /// Guards fail at random, so that every side exit is taken.
    pub stress_guards: bool,
    pub host: crate::link::HostCode,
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
    /// Without `train` and `names`.
    pub flags: Flags,
    /// Arguments of the program, apart from `--events`.
    pub arguments: Vec<&'static str>,
    pub input: Vec<u8>,
    /// The scripts for `--events` and `--train`.
    pub events: Option<String>,
    pub train: Option<String>,
}
