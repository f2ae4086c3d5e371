//! A file that has been loaded, and the steps from there to a run or an executable.

use std::ffi::OsString;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use unstack_runtime::options::{Options, USAGE};

use crate::codegen::{self, LineSource, ObjectFile, Progress};
use crate::error::{Error, ErrorKind};
use crate::files::{self, Scratch};
use crate::host_code::HostCode;
use crate::vm::{self, Flags, Host, Listing, Refusal, Source, Stop, Vm, detect};
use crate::{compile, ir, link, log};

/// The name of a binary file's disassembly is the file's name with this suffix.
const LISTING_SUFFIX: &str = ".dis";

pub struct Loaded {
    pub source: Source,
    pub flags: Flags,
    pub program: Box<dyn vm::VmProgram>,
}

impl Loaded {
    pub fn new(source: Source, vm: Option<&'static Vm>, flags: Flags) -> Result<Self, Error> {
        let vm = detect::vm_of(&source, vm).map_err(|refusal| refusal.of(&source))?;
        let program = log::stage("loading", || (vm.load)(&source, &flags)).map_err(|refusal| {
            detect::source_code_refusal(&source, Some(vm)).unwrap_or(refusal).of(&source)
        })?;
        Ok(Self { source, flags, program })
    }

    /// Fails if writing `output` would destroy a file of the program.
    pub fn spare(&self, output: &Path) -> Result<(), Error> {
        let imports = self.program.imports().iter().chain(&self.flags.host.files).map(PathBuf::as_path);
        files::spare_inputs(output, imports.chain([&*self.source.path]))
    }

    pub fn lift(&self) -> Result<ir::Module, Error> {
        self.lift_by(vm::VmProgram::lift)
    }

    /// Lifts for an executable that the user keeps. An unoptimised, unstripped one shows its variables to a
    /// debugger.
    pub fn lift_for(&self, settings: &compile::Settings) -> Result<ir::Module, Error> {
        let shows_locals = settings.optimiser.pass_limit == 0 && !settings.strip;
        self.lift_by(if shows_locals { vm::VmProgram::lift_with_locals } else { vm::VmProgram::lift })
    }

    fn lift_by(
        &self,
        lift: fn(&(dyn vm::VmProgram + 'static)) -> Result<ir::Module, Refusal>,
    ) -> Result<ir::Module, Error> {
        log::stage("lifting", || lift(&*self.program))
            .map_err(|refusal| refusal.of(self.flags.train.as_ref().unwrap_or(&self.source)))
    }

    /// The name of the file that line numbers refer to. It omits the folder, so that a build gives the same
    /// bytes wherever it runs.
    pub fn listing_name(&self, listing: &Listing) -> String {
        let name = self.source.path.file_name().unwrap_or("program".as_ref()).to_string_lossy();
        format!("{name}{}", if listing.is_source { "" } else { LISTING_SUFFIX })
    }

    /// Optimises the module and generates its code. Returns the object file and the optimised module.
    pub fn compile(
        &self,
        module: ir::Module,
        settings: &compile::Settings,
        progress: Progress<'_>,
    ) -> Result<(ObjectFile, ir::Module), Error> {
        let listing = self.program.listing();
        let module = compile::optimised(module, settings, progress);
        let lines = LineSource { path: &self.listing_name(&listing), listing: &listing };
        let object = log::stage("generating code", || {
            codegen::object(&module, &settings.for_codegen(), lines, progress)
        })?;
        Ok((object, module))
    }
}

/// A linked executable in a scratch folder, which is removed when this value is dropped.
pub struct Executable {
    pub scratch: Scratch,
    pub path: PathBuf,
}

impl Executable {
    pub fn link(objects: &[&[u8]], host: &HostCode, settings: link::LinkSettings) -> Result<Self, Error> {
        let scratch = Scratch::new()?;
        let path = scratch.path().join("program");
        log::stage("linking", || link::link(objects, host, settings, scratch.path(), &path))?;
        Ok(Self { scratch, path })
    }

    pub fn bytes(&self) -> Result<Vec<u8>, Error> {
        fs::read(&self.path).map_err(|cause| Error::writing(&self.path, &cause))
    }
}

/// Runs a program on its reference interpreter, to which it lends the linker for any host functions.
pub fn interpret(program: &dyn vm::VmProgram, host: &mut Host<'_>) -> Result<u8, Stop> {
    host.link_server = Some(|code, scratch, output| Ok(code.link_server(scratch, output)?));
    program.interpret(host)
}

pub fn parse_arguments(arguments: &[OsString]) -> Result<Options, Error> {
    Options::parse(arguments.iter().map(|argument| argument.as_bytes()))
        .map_err(|error| Error::usage(format_args!("{error}\n\n{USAGE}")))
}

impl From<link::LinkError> for Error {
    fn from(error: link::LinkError) -> Self {
        Self::new(ErrorKind::Output, error)
    }
}

impl From<codegen::CodegenError> for Error {
    fn from(error: codegen::CodegenError) -> Self {
        Self::new(ErrorKind::Output, error)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reaching_unreachable_code_is_reported_as_a_bug_with_its_place() {
        let mut module = ir::Module::default();
        let routine = module.add_routine("sieve", 0x10, ir::Tier::Structured);
        let entry = module.declare_start(routine);
        let mut builder = ir::Builder::new(&mut module, entry);
        builder.at(0x2a);
        builder.unreachable();
        builder.finish();
        module.entry = Some(entry);
        let lines = LineSource { path: "sieve", listing: &Listing::default() };
        let settings = compile::Settings::default().for_codegen();
        let object = codegen::object(&module, &settings, lines, codegen::SILENT).unwrap();
        let executable = Executable::link(&[&object.bytes], &Default::default(), Default::default()).unwrap();
        let run = std::process::Command::new(&executable.path).output().unwrap();
        let message = String::from_utf8_lossy(&run.stderr);
        assert_eq!(run.status.code(), Some(101), "{message}");
        assert!(message.contains("at 0x002a in sieve\n  This is a bug in unstack."), "{message}");
    }
}
