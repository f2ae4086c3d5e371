//! The process in which host functions run, from the interpreter's side.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::net::Shutdown;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use unstack_runtime::svml::host::item::{self, Item};
use unstack_runtime::svml::host::server::CHANNEL_VARIABLE;

use crate::files::Scratch;
use crate::host_code::HostCode;
use crate::vm::{Host, Stop};
use crate::{Error, ErrorKind};

pub struct Server {
    process: Child,
    channel: UnixStream,
    /// The file that takes the server's standard output, unless it shares ours.
    output: Option<File>,
    _scratch: Scratch,
}

fn stop(error: impl Into<Error>) -> Stop {
    let error = error.into();
    Stop::Error { status: error.exit_status(), message: error.to_string() }
}

impl Server {
    /// Links the server and starts it. Its first message says that it has started.
    pub fn start(code: &HostCode, host: &Host<'_>) -> Result<Self, Stop> {
        let scratch = Scratch::new().map_err(stop)?;
        let link_server = host.link_server.expect("the caller has lent a linker");
        link_server(code, scratch.path(), &scratch.path().join("server")).map_err(stop)?;
        Self::spawn(scratch, host).map_err(|cause| {
            stop(Error::new(ErrorKind::Output, format_args!("cannot run the host functions: {cause}")))
        })
    }

    fn spawn(scratch: Scratch, host: &Host<'_>) -> io::Result<Self> {
        let ((channel, other_end), mut output) = (UnixStream::pair()?, None);
        let (mut command, descriptor) = (Command::new(scratch.path().join("server")), other_end.as_raw_fd());
        command.env(OsStr::from_bytes(CHANNEL_VARIABLE.to_bytes()), descriptor.to_string());
        command
            .arg(format!("--max-heap={}", host.options.max_heap))
            .arg(format!("--max-stack={}", host.options.max_stack));
        if !host.attached {
            // A file never fills up, so the server cannot wait for us while we wait for it.
            let path = scratch.path().join("output");
            command
                .stdout(File::create(&path)?)
                .stdin(Stdio::null())
                .stderr(Stdio::null())
                .current_dir(scratch.path());
            output = Some(File::open(path)?);
        }
        // SAFETY: `fcntl` may be called between `fork` and `exec`. Only this child inherits the descriptor.
        unsafe {
            command.pre_exec(move || {
                if libc::fcntl(descriptor, libc::F_SETFD, 0) == 0 {
                    Ok(())
                } else {
                    Err(io::Error::last_os_error())
                }
            });
        }
        Ok(Self { process: command.spawn()?, channel, output, _scratch: scratch })
    }

    /// If the server has ended, [`Server::receive`] says how.
    pub fn send(&mut self, items: &[Item], host: &mut Host<'_>) -> Result<(), Stop> {
        if host.attached {
            host.output.flush()?;
        }
        _ = item::send(self.channel.as_raw_fd(), items);
        Ok(())
    }

    /// Reads a message, and passes on what C has printed. If C has ended the process, that ends the
    /// program.
    pub fn receive(&mut self, host: &mut Host<'_>) -> Result<Vec<Item>, Stop> {
        let left = host.deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        self.channel.set_read_timeout(left.map(|left| left.max(Duration::from_millis(1))))?;
        let message = item::receive(self.channel.as_raw_fd());
        if let Some(output) = &mut self.output {
            io::copy(output, host.output)?;
        }
        match message {
            Ok(items) => Ok(items),
            Err(libc::EAGAIN) => Err(Stop::TimedOut),
            Err(_) => {
                let ending = self.process.wait()?;
                Err(match (ending.code(), ending.signal().unwrap_or(0)) {
                    (Some(status), _) => Stop::Exit(status as u8),
                    (None, signal) => Stop::Error {
                        status: 128 + signal as u8,
                        message: format!("a host function died of signal {signal}"),
                    },
                })
            }
        }
    }

    /// Makes the server run its exit hooks and end, unless it has ended already.
    pub fn finish(mut self, host: &mut Host<'_>) -> Result<(), Stop> {
        if self.process.try_wait()?.is_some() {
            return Ok(());
        }
        // The hooks must run even if the output has failed.
        let flushed = host.output.flush();
        _ = self.channel.shutdown(Shutdown::Write);
        loop {
            match self.receive(host) {
                Ok(_) => {}
                Err(Stop::Exit(0)) => return Ok(flushed?),
                Err(stop) => return Err(stop),
            }
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}
