//! Runs a script on a pseudo-terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::process::CommandExt;
use std::process::{Child, ExitStatus};
use std::ptr;

use super::Folder;

pub struct Session {
    child: Child,
    keyboard: File,
    terminal: File,
    shown: String,
    /// What the last call of `expect` read past.
    pub passed: String,
    _folder: Folder,
}

impl Session {
    /// The terminal is the shell's controlling one, so `set -m` gives it job control.
    pub fn start(folder: Folder, script: &str, columns: u16, rows: u16) -> Self {
        let size = libc::winsize { ws_row: rows, ws_col: columns, ws_xpixel: 0, ws_ypixel: 0 };
        let (mut ours, mut theirs) = (0, 0);
        // SAFETY: `openpty` returns two new descriptors, which the files then own.
        let [keyboard, terminal] = unsafe {
            assert_eq!(libc::openpty(&mut ours, &mut theirs, ptr::null_mut(), ptr::null(), &size), 0);
            [ours, theirs].map(|fd| File::from_raw_fd(fd).try_clone().unwrap())
        };
        let end = || terminal.try_clone().unwrap();
        let mut command = folder.shell("bash", script);
        // SAFETY: these may all be called between `fork` and `exec`.
        unsafe {
            command.pre_exec(|| {
                // A shell starts a background job with some of these signals ignored, and the program would
                // inherit that.
                for signal in
                    [libc::SIGINT, libc::SIGQUIT, libc::SIGTSTP, libc::SIGTTIN, libc::SIGTTOU, libc::SIGHUP]
                {
                    libc::signal(signal, libc::SIG_DFL);
                }
                libc::setsid();
                libc::ioctl(0, libc::TIOCSCTTY, 0);
                Ok(())
            })
        };
        let child = command.stdin(end()).stdout(end()).stderr(end()).spawn().unwrap();
        Self { child, keyboard, terminal, shown: String::new(), passed: String::new(), _folder: folder }
    }

    /// Reads the terminal's output up to the end of `text`. The timeout only keeps a failing test from
    /// hanging.
    pub fn expect(&mut self, text: &str) -> &mut Self {
        while !self.shown.contains(text) {
            let mut request =
                libc::pollfd { fd: self.keyboard.as_raw_fd(), events: libc::POLLIN, revents: 0 };
            // SAFETY: there is one request, as the count says.
            let is_ready = unsafe { libc::poll(&mut request, 1, 30_000) } == 1;
            assert!(is_ready && self.shown.len() < 12_000, "no {text:?} in {:?}", self.shown);
            let mut bytes = [0; 4096];
            let count = self.keyboard.read(&mut bytes).unwrap();
            self.shown += &String::from_utf8_lossy(&bytes[..count]);
        }
        self.passed = self.shown.drain(..self.shown.find(text).unwrap() + text.len()).collect();
        self
    }

    pub fn press(&mut self, keys: &str) -> &mut Self {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
        self
    }

    pub fn echoes(&self) -> bool {
        // SAFETY: `termios` is made of integers, and the descriptor is open.
        unsafe {
            let mut settings: libc::termios = std::mem::zeroed();
            assert_eq!(libc::tcgetattr(self.terminal.as_raw_fd(), &mut settings), 0);
            settings.c_lflag & libc::ECHO != 0
        }
    }

    pub fn end(&mut self) -> ExitStatus {
        let status = self.child.wait().unwrap();
        assert!(self.echoes());
        status
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        // Either fails only if the program has already ended.
        let _ = (self.child.kill(), self.child.wait());
    }
}
