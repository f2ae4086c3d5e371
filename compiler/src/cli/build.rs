//! `unstack build`

use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};

use super::flags::{self, CompileFlags, LoadFlags};
use super::{Outcome, console};
use crate::codegen::{self, Progress, Target};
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
    /// Bytecode, assembly text or Source
    file: PathBuf,
    /// Where to write [default: FILE's stem, with .o for an object; standard output for text]
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    /// What to write
    #[arg(long, default_value = "exe")]
    emit: Emit,
    /// The machine to build for [default: this one]
    #[arg(long, value_name = "TRIPLE")]
    target: Option<Target>,
    /// Leave out symbols and line tables
    #[arg(long)]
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
    pub fn run(self) -> Outcome {
        let settings = compile::Settings {
            strip: self.strip,
            ..self.compiling.settings(self.target.clone().unwrap_or_default())?
        };
        if self.emit == Emit::Exe {
            self.platform()?;
        }
        self.compiling.report_panics(&self.file);
        let loaded = self.loading.load(&self.file)?;
        let output =
            self.output.clone().or_else(|| self.default_output()).filter(|path| path != Path::new("-"));
        if let Some(output) = &output {
            self.loading.spare(&loaded, output)?;
        }
        let module = loaded.lift()?;
        if let Some(report) = self.compiling.report(&module) {
            if output.is_some() { console::print(report)? } else { console::note(report) }
        }
        let bytes =
            console::with_build_progress(|progress| self.product(&loaded, module, &settings, progress))?;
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
        Ok(0)
    }

    fn platform(&self) -> Result<Option<link::Platform>, Error> {
        self.target.as_ref().map(flags::platform).transpose()
    }

    fn default_output(&self) -> Option<PathBuf> {
        let stem = Path::new(self.file.file_stem().unwrap_or("program".as_ref()));
        match self.emit {
            Emit::Exe => Some(stem.to_owned()),
            Emit::Obj => Some(stem.with_added_extension("o")),
            Emit::Hir | Emit::Ir | Emit::Clif | Emit::Asm => None,
        }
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
                    link::Settings {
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
