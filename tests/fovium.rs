//! What only Fovium has: a terminal, `save`, `--train`, and code that changes.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, ExitStatus};
use std::ptr;

use crate::support::damage::Damage;
use crate::support::{Folder, project, quoted};

const FULL_SCREEN: &str = "\x1b[?1049h";
const SCROLLBACK: &str = "\x1b[?1049l";

/// An executable on a pseudo-terminal.
struct Session {
    child: Child,
    keyboard: File,
    terminal: File,
    shown: String,
    _folder: Folder,
}

impl Session {
    fn start(program: &str, columns: u16, rows: u16) -> Self {
        let folder = Folder::new();
        folder.sh(&format!("unstack build {} -o a", quoted(&project(program)))).exits(0);
        let size = libc::winsize { ws_row: rows, ws_col: columns, ws_xpixel: 0, ws_ypixel: 0 };
        let (mut ours, mut theirs) = (0, 0);
        // SAFETY: `openpty` returns two new descriptors, which the files then own.
        let [keyboard, terminal] = unsafe {
            assert_eq!(libc::openpty(&mut ours, &mut theirs, ptr::null_mut(), ptr::null(), &size), 0);
            [ours, theirs].map(|fd| File::from_raw_fd(fd))
        };
        let end = || terminal.try_clone().unwrap();
        let mut command = folder.command(folder.path("a"));
        // A shell starts a job in the background with interrupts ignored, which a program would inherit.
        // SAFETY: `signal` may be called between `fork` and `exec`.
        unsafe {
            command.pre_exec(|| {
                libc::signal(libc::SIGINT, libc::SIG_DFL);
                Ok(())
            })
        };
        let child = command.stdin(end()).stdout(end()).stderr(end()).spawn().unwrap();
        Self { child, keyboard, terminal, shown: String::new(), _folder: folder }
    }

    fn game() -> Self {
        let mut session = Self::start("examples/fovium/catch.fovasm", 100, 35);
        session.expect(FULL_SCREEN).expect("\x1b[37;44mCatch the stars").expect("\x1b[32;40m \\___/");
        assert!(!session.echoes());
        session
    }

    /// Reads past `text`. The limit only keeps a failure from hanging.
    fn expect(&mut self, text: &str) -> &mut Self {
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
        self.shown.drain(..self.shown.find(text).unwrap() + text.len());
        self
    }

    fn press(&mut self, keys: &str) -> &mut Self {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
        self
    }

    fn echoes(&self) -> bool {
        // SAFETY: `termios` is made of integers, and the descriptor is open.
        unsafe {
            let mut settings: libc::termios = std::mem::zeroed();
            assert_eq!(libc::tcgetattr(self.terminal.as_raw_fd(), &mut settings), 0);
            settings.c_lflag & libc::ECHO != 0
        }
    }

    fn end(&mut self) -> ExitStatus {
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

#[test]
fn the_example_takes_keys_and_timeouts_and_restores_the_terminal() {
    let mut game = Session::game();
    game.expect("\x1b[4;51H").press("\x1b[D").expect("\x1b[35;48H");
    assert!(game.press("q").expect(SCROLLBACK).end().code().is_some_and(|score| score < 10));
}

#[test]
fn control_c_interrupts_under_the_kitty_protocol() {
    let status = Session::game().press("\x1b[?11u\x1b[99;5u").expect("\x1b[<u").expect(SCROLLBACK).end();
    assert_eq!(status.signal(), Some(libc::SIGINT));
}

#[test]
fn a_small_window_is_refused_but_suits_plain_text() {
    let mut game = Session::start("examples/fovium/catch.fovasm", 80, 24);
    assert_eq!(game.expect("this program needs 100x35").end().code(), Some(74));
    let mut plain = Session::start("tests/cases/fovium/hello.img", 80, 24);
    assert_eq!(plain.expect("\r\n").end().code(), Some(0));
}

#[test]
fn save_skips_names_that_exist() {
    let folder =
        Folder::with("vm-00007", "# vm: fovium\nbranch 4\nlit 0 lit 4 lit 1 syscall\nlit 0 lit 0 syscall");
    folder.write("vm-00008", "mine");
    folder.sh("unstack run vm-00007 && unstack run --interpret vm-00007").exits(0);
    assert_eq!(folder.names(), ["vm-00007", "vm-00008", "vm-00009", "vm-00010"]);
    assert_eq!(
        ["vm-00008", "vm-00009", "vm-00010"].map(|name| folder.read(name)),
        [*b"mine", [15, 1, 0, 0], [15, 1, 0, 0]]
    );
}

#[test]
fn only_new_code_is_interpreted_and_training_compiles_it() {
    let source = "branch main\nmain: lit 0x3ab lit 0x8000 ! lit 6\ncall 0x8000\nlit 0 syscall";
    let folder = Folder::with("a.fovasm", source);
    folder.write("none.events", "");
    folder.sh("unstack run a.fovasm -- --stats").exits(7).says("interpreted opcodes: 2\n");
    folder
        .sh("unstack run a.fovasm --train none.events -- --stats")
        .exits(7)
        .says("interpreted opcodes: 0\n");
}

#[test]
fn a_bad_script_is_refused_with_its_line() {
    let folder = Folder::with("a.fovasm", "branch 4\nlit 0 lit 0 syscall");
    folder.write("bad.events", "idle\ndown spcae\n");
    folder.sh("unstack run a.fovasm -- --events bad.events").exits(65).says("line 2").says("`space`");
    folder.sh("unstack build a.fovasm --train bad.events").exits(65).says("bad.events").says("`space`");
}

#[test]
fn a_damaged_script_is_refused_or_read_alike() {
    let echo = "branch 4\nagain: lit 0 lit 17 syscall\n0branch again\ndrop + lit 16 syscall\nbranch again";
    let (folder, mut damage) = (Folder::with("a.fovasm", echo), Damage::default());
    folder.sh("unstack build a.fovasm").exits(0);
    let statuses: Vec<_> = (0..60)
        .map(|_| {
            folder.write("keys", damage.of(b"# a comment\ndown a\nidle\nup #98\n\n\\ another\ndown space\n"));
            let [native, reference] = ["./a", "unstack run --interpret a.fovasm --"]
                .map(|engine| folder.sh(&format!("{engine} --events keys")));
            assert_eq!((native.status, native.out), (reference.status, reference.out));
            native.status
        })
        .collect();
    assert_eq!(statuses.into_iter().collect::<std::collections::BTreeSet<_>>(), [Some(0), Some(65)].into());
}

#[test]
fn a_number_that_points_into_a_run_of_code_starts_no_word() {
    let source = "branch main\nword: 1+ ;\nmain: lit inside lit word\ninside: + lit 0 syscall";
    let report = Folder::with("a.fovasm", source).sh("unstack build a.fovasm --report").exits(0).out;
    let starts: Vec<_> =
        report.lines().filter_map(|line| line.split(' ').next()).filter(|start| !start.is_empty()).collect();
    assert_eq!(starts, ["0x0000", "0x0004"]);
}
