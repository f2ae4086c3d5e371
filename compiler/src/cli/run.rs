//! `unstack run`

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, LineWriter, Write};
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::process::Command;

use clap::Args;
use unstack_runtime::fault;
use unstack_runtime::options::Options;

use super::flags::RunFlags;
use super::{CommandResult, console, interrupt};
use crate::Error;
use crate::program::{self, Loaded, parse_arguments};
use crate::vm::{Host, Stop};

/// Build a program in a temporary place and run it, or run it on the reference interpreter
#[derive(Args)]
#[command(after_help = format!("{}\n\nExamples:\n  unstack run queens.svm --max-heap 64M\n  unstack run --interpret queens.svm", unstack_runtime::options::USAGE))]
pub struct RunCommand {
    /// Use the reference interpreter
    #[arg(long)]
    interpret: bool,
    #[command(flatten)]
    program: RunFlags,
}

impl RunCommand {
    pub fn run(self) -> CommandResult {
        let options = parse_arguments(&self.program.arguments.words())?;
        let loaded = self.program.loading.load(&self.program.file)?;
        if self.interpret {
            return interpret(&loaded, &options);
        }
        let (executable, ..) = self.program.build(&loaded)?;
        // The program replaces this process, so it gets signals and the terminal directly. It is started
        // through an open descriptor, so its temporary folder can be removed first.
        let file = File::open(&executable.path).map_err(|cause| Error::starting(&cause))?;
        drop(executable);
        Err(Error::starting(
            &Command::new(format!("/proc/self/fd/{}", file.as_raw_fd()))
                .arg0(&self.program.file)
                .args(self.program.arguments.words())
                .exec(),
        ))
    }
}

fn interpret(loaded: &Loaded, options: &Options) -> CommandResult {
    let (mut input, output) = (io::stdin().lock(), console::standard_output()?);
    let buffered: Box<dyn Write + Send> = if output.is_terminal() {
        Box::new(LineWriter::new(output))
    } else {
        Box::new(BufWriter::with_capacity(1 << 16, output))
    };
    let mut output = interrupt::Rescued::new(buffered);
    let mut host = Host::new(options, &mut input, &mut output);
    host.attached = true;
    let ending = program::interpret(&*loaded.program, &mut host);
    let stats = host.stats;
    output.flush().map_err(|cause| console::output_error(&cause))?;
    let status = match ending {
        Ok(status) | Err(Stop::Exit(status)) => status,
        Err(Stop::Fault(fault)) => {
            console::note(format_args!("{fault}\n"));
            fault::STATUS
        }
        Err(Stop::Error { status, message }) => {
            console::error(message);
            status
        }
        Err(Stop::Output(cause)) => return Err(console::output_error(&cause)),
        Err(Stop::TimedOut) => unreachable!("it has no deadline"),
    };
    if options.stats {
        console::note(format_args!("{stats}\n"));
    }
    Ok(status)
}
