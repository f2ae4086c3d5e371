//! Programs and commands on a pseudo-terminal.

use std::os::unix::process::ExitStatusExt;

use crate::support::terminal::Session;
use crate::support::{ASK, Folder, LETTER, project, quoted};

const FULL_SCREEN: &str = "\x1b[?1049h";
const SCROLLBACK: &str = "\x1b[?1049l";
/// The terminal's answer that it speaks the kitty protocol.
const KITTY: &str = "\x1b[?15u";

/// Prints each key's number plus 48 as a character when it goes down, and `^` when one goes up.
const KEYS: &str = "# vm: fovium\nbranch again\nagain: lit 0xffffffff lit 17 syscall\ndrop 0=\n?branch up\n\
                    lit 48 + lit 16 syscall\nbranch again\nup: drop lit 94 lit 16 syscall\nbranch again";

/// Runs `script` in a folder where `a` is the program.
fn built(program: &str, script: &str, columns: u16, rows: u16) -> Session {
    let folder = Folder::with("a.fovasm", program);
    folder.sh("unstack build a.fovasm").exits(0);
    Session::start(folder, script, columns, rows)
}

fn keys(script: &str) -> Session {
    let mut session = built(KEYS, script, 100, 35);
    session.expect(FULL_SCREEN).expect("\x1b[?u").expect("\x1b[35;1H");
    session
}

#[test]
fn the_example_takes_keys_and_timeouts_and_restores_the_terminal() {
    let program = std::fs::read_to_string(project("examples/fovium/catch.fovasm")).unwrap();
    let mut game = built(&program, "exec ./a", 100, 35);
    game.expect(FULL_SCREEN).expect("\x1b[37;44mCatch the stars").expect("\x1b[32;40m \\___/");
    assert!(!game.echoes());
    game.expect("\x1b[4;51H").press("\x1b[D").expect("\x1b[35;48H");
    assert!(game.press("q").expect(SCROLLBACK).end().code().is_some_and(|score| score < 10));
}

#[test]
fn the_keys_of_signals_work_under_the_kitty_protocol() {
    for (key, signal) in [("99", libc::SIGINT), ("1089::99", libc::SIGINT), ("92", libc::SIGQUIT)] {
        let mut session = keys("ulimit -c 0; exec ./a");
        let status =
            session.press(&format!("{KITTY}\x1b[{key};5u")).expect("\x1b[<u").expect(SCROLLBACK).end();
        assert_eq!(status.signal(), Some(signal));
    }
}

#[test]
fn pasted_text_has_releases_and_shift_under_the_kitty_protocol() {
    // `1` is printed as itself, and the left Shift as a space.
    let mut session = keys("exec ./a");
    session.press(&format!("{KITTY}1!")).expect("1^ 1^^");
}

#[test]
fn a_suspended_program_gives_the_terminal_back_and_takes_it_again() {
    for command in
        ["./a", "sh -c './a; exit'", "unstack profile a.fovasm", "unstack run --interpret a.fovasm"]
    {
        for control_z in ["\x1a".to_owned(), format!("{KITTY}\x1b[122;5u")] {
            let mut session = keys(&format!("set -m; {command}; fg; true"));
            session.press(&control_z).expect(SCROLLBACK).expect(FULL_SCREEN).expect("\x1b[35;1H");
            session.press("7").expect("7^");
            assert!(!session.echoes(), "{command}");
        }
    }
}

#[test]
fn a_program_in_the_background_leaves_the_screen_alone() {
    let mut session = keys("set -m; ./a; bg; sleep 0.3; echo prompt; read; fg; true");
    session.press("\x1a").expect(SCROLLBACK).expect("prompt");
    assert!(!session.passed.contains('\x1b') && session.echoes(), "{:?}", session.passed);
    session.press("\n").expect(FULL_SCREEN).expect("\x1b[35;1H").press("7").expect("7^");
}

#[test]
fn a_small_window_shows_the_part_around_the_cursor() {
    let far = KEYS.replace("branch again\nagain:", "branch main\nmain: lit 3095 lit 19 syscall\nagain:");
    let mut session = built(&far, "exec ./a", 40, 10);
    // Row 30 and column 95 lie in a view that starts at row 25 and column 60.
    session.expect("\x1b[10;1H").press("7").expect("\x1b[6;36H7^");
    let script = format!("unstack run {}", quoted(&project("tests/cases/fovium/hello.img")));
    assert_eq!(Session::start(Folder::new(), &script, 80, 24).expect("\r\n").end().code(), Some(0));
}

#[test]
fn prompt_shows_its_question_on_standard_error() {
    for how in ["--interpret", "-O2"] {
        let script = format!("unstack run {how} ask.js > out; echo \"[$(cat out)]\"");
        Session::start(Folder::with("ask.js", ASK), &script, 80, 24)
            .expect("Name? ")
            .press("Ada\n")
            .expect("[\"Ada\"]");
    }
}

#[test]
fn diff_says_that_it_waits_for_typing() {
    let mut session = Session::start(Folder::with("ask.js", ASK), "unstack diff ask.js", 80, 24);
    session.expect("reading standard input").press("Ada\n").expect("1 agree");
}

#[test]
fn binary_output_is_not_written_to_a_terminal() {
    for line in ["build a.fvmasm -o -", "build -c a.fvmasm -o /dev/tty", "asm a.fvmasm -o -", "runtime -o -"]
    {
        let mut session =
            Session::start(Folder::with("a.fvmasm", LETTER), &format!("unstack {line}"), 80, 24);
        assert_eq!(session.expect("not written to a terminal").end().code(), Some(2));
    }
    Session::start(Folder::with("a.fvmasm", LETTER), "unstack disasm a.fvmasm", 80, 24).expect("put_chr");
}
