//! `unstack build`

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};

use super::flags::{self, CompileFlags, LoadFlags};
use super::{CommandResult, console};
use crate::codegen::{self, Progress, Target};
use crate::error::shown;
use crate::files::{self, Mode};
use crate::program::{Executable, Loaded};
use crate::{Error, compile, ir, link};

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Emit {
    /// An executable
    Exe,
    /// An object file, to link with what `unstack runtime` writes
    Obj,
    /// SVML: the typed high-level IR
    Hir,
    /// Our SSA form, after the optimiser
    Ir,
    /// Cranelift's input
    Clif,
    /// Machine code as text, with bytecode addresses
    Asm,
}

/// Compile a program to a native executable
#[derive(Args)]
#[command(after_help = "Example:\n  unstack build primes.fyc && ./primes")]
pub struct Build {
    /// Bytecode, assembly text, Source or Forth; - is standard input. Each file is a program of its own
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Where to write; for several files, a folder [default: FILE's stem, with .o for an object; standard output for text]
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    /// What to write
    #[arg(long, default_value = "exe")]
    emit: Emit,
    /// The same as --emit asm
    #[arg(short = 'S', conflicts_with_all = ["emit", "emits_object"])]
    emits_assembly: bool,
    /// The same as --emit obj
    #[arg(short = 'c', conflicts_with = "emit")]
    emits_object: bool,
    /// The machine to build for [default: this one]
    #[arg(long, value_name = "TRIPLE")]
    target: Option<Target>,
    /// Leave out symbols and line tables
    #[arg(short, long)]
    strip: bool,
    /// For a binary FILE, also write its disassembly beside OUT, for debuggers to show
    #[arg(short = 'g', conflicts_with = "strip")]
    debug: bool,
    #[command(flatten)]
    compiling: CompileFlags,
    #[command(flatten)]
    loading: LoadFlags,
}

impl Build {
    pub fn run(mut self) -> CommandResult {
        if self.emits_assembly || self.emits_object {
            self.emit = if self.emits_assembly { Emit::Asm } else { Emit::Obj };
        }
        let settings = compile::Settings {
            strip: self.strip,
            ..self.compiling.settings(self.target.clone().unwrap_or_default())?
        };
        if self.emit == Emit::Exe {
            self.platform()?;
        }
        let mut status = 0;
        for (file, output) in self.files.iter().zip(self.outputs()?) {
            if let Err(error) = self.build(file, output, &settings) {
                console::error(&error);
                status = if status == 0 { error.exit_status() } else { status };
            }
        }
        Ok(status)
    }

    /// The output path of each file. None stands for standard output.
    fn outputs(&self) -> Result<Vec<Option<PathBuf>>, Error> {
        let outputs: Vec<_> = match (&self.output, &self.files[..]) {
            (Some(output), [_]) => vec![Some(output.clone()).filter(|path| !console::is_dash(path))],
            (Some(folder), files) if folder.is_dir() => {
                files.iter().map(|file| Some(folder.join(self.output_name(file)))).collect()
            }
            (Some(_), _) => {
                return Err(Error::usage("with several files, -o must name a folder that exists"));
            }
            (None, files) => {
                let is_text = !matches!(self.emit, Emit::Exe | Emit::Obj);
                files.iter().map(|file| (!is_text).then(|| self.output_name(file))).collect()
            }
        };
        let mut taken = BTreeSet::new();
        for output in outputs.iter().flatten() {
            files::spare_inputs(output, self.files.iter().map(PathBuf::as_path))?;
            if !taken.insert(output) {
                return Err(Error::usage(format_args!(
                    "two of the files would be built to {}",
                    shown(output)
                )));
            }
        }
        Ok(outputs)
    }

    fn build(&self, file: &Path, output: Option<PathBuf>, settings: &compile::Settings) -> Result<(), Error> {
        self.compiling.report_panics(file);
        let loaded = self.loading.load(file)?;
        if let Some(output) = &output {
            self.loading.spare(&loaded, output)?;
        }
        let module = loaded.lift_for(settings)?;
        flags::warn_of_unused_names(&loaded);
        if let Some(report) = self.compiling.report(&module) {
            if output.is_some() { console::print(report)? } else { console::note(report) }
        }
        let bytes =
            console::with_build_progress(|progress| self.product(&loaded, module, settings, progress))?;
        console::deliver(
            output.as_deref(),
            &bytes,
            if self.emit == Emit::Exe { Mode::Executable } else { Mode::Data },
        )?;
        if self.debug
            && let listing = loaded.program.listing()
            && !listing.is_source
        {
            let path = output.unwrap_or_default().with_file_name(loaded.listing_name(&listing));
            files::replace(&path, listing.text.as_bytes(), Mode::Data)?;
        }
        Ok(())
    }

    fn platform(&self) -> Result<Option<link::Platform>, Error> {
        self.target.as_ref().map(flags::platform).transpose()
    }

    fn output_name(&self, file: &Path) -> PathBuf {
        let stem = file.file_stem().filter(|_| !console::is_dash(file));
        let extension = match self.emit {
            Emit::Exe if stem.is_none() => "out",
            Emit::Exe => "",
            Emit::Obj => "o",
            Emit::Hir => "hir",
            Emit::Ir => "ir",
            Emit::Clif => "clif",
            Emit::Asm => "s",
        };
        Path::new(stem.unwrap_or("a".as_ref())).with_added_extension(extension)
    }

    fn product(
        &self,
        loaded: &Loaded,
        module: ir::Module,
        settings: &compile::Settings,
        progress: Progress<'_>,
    ) -> Result<Vec<u8>, Error> {
        let optimised = |module: ir::Module| compile::optimised(module, settings, progress);
        Ok(match self.emit {
            Emit::Hir => loaded
                .program
                .hir()
                .ok_or_else(|| Error::usage("only SVML has a high-level IR; use --emit ir"))?
                .into(),
            Emit::Ir => optimised(module).to_string().into(),
            Emit::Clif => codegen::clif_text(&optimised(module), &settings.for_codegen()).into(),
            Emit::Asm => codegen::assembly_text(&optimised(module), &settings.for_codegen())?.into(),
            Emit::Obj => loaded.compile(module, settings, progress)?.0.bytes,
            Emit::Exe => {
                let (object, _) = loaded.compile(module, settings, progress)?;
                Executable::link(
                    &[&object.bytes],
                    &loaded.flags.host,
                    link::LinkSettings {
                        strip: self.strip,
                        platform: self.platform()?,
                        ..self.compiling.linking()
                    },
                )?
                .bytes()?
            }
        })
    }
}
