//! Behaviour in a hostile environment: missing tools, full disks, closed pipes, tight limits and signals.

use std::io::{BufRead, BufReader};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::Stdio;

use crate::support::{FLOOD, Folder, LETTER, NEVER, UNSTACK, project, quoted};

#[test]
fn a_missing_c_compiler_says_what_to_install() {
    let folder = Folder::with("letter.fvmasm", LETTER);
    folder.sh("CC=no-such-cc unstack build letter.fvmasm").exits(74).says("apt install gcc");
    folder.sh("CC=false unstack build letter.fvmasm").exits(74).says("linking");
    assert_eq!(folder.names(), ["letter.fvmasm"]);
}

#[test]
fn a_closed_pipe_ends_a_program_quietly() {
    for engine in ["--interpret", "-O2"] {
        let script = format!("(unstack run {engine} flood.fvmasm; echo $? > status) | head -c 3; cat status");
        let run = Folder::with("flood.fvmasm", FLOOD).sh(&script);
        assert_eq!((&*run.out, &*run.err), ("AAA141\n", ""), "{engine}");
    }
}

#[test]
fn a_full_disk_is_74() {
    let folder = Folder::with("letter.fvmasm", LETTER);
    for line in ["run --interpret", "run", "disasm", "build -o /dev/full", "asm -o /dev/full"] {
        folder.sh(&format!("unstack {line} letter.fvmasm > /dev/full")).exits(74).says("No space left");
    }
    folder.sh("unstack build letter.fvmasm -o missing/letter").exits(74).says("cannot write");
}

#[test]
fn a_closed_output_is_74() {
    let folder = Folder::with("letter.fvmasm", LETTER);
    for line in ["run --interpret", "run", "disasm"] {
        folder.sh(&format!("unstack {line} letter.fvmasm >&-")).exits(74).says("standard output");
    }
}

#[test]
fn a_file_past_the_limit_is_refused_in_little_address_space() {
    let folder = Folder::new();
    std::fs::File::create(folder.path("huge.fyc")).unwrap().set_len(8 << 30).unwrap();
    folder.write("deep.json", "[".repeat(1_000_000));
    folder.sh("ulimit -v 1000000; unstack build huge.fyc").exits(65).says("64 MiB");
    folder.sh("ulimit -v 1000000; unstack build deep.json").exits(65).says("128");
}

#[test]
fn a_small_program_runs_under_tight_limits() {
    let folder = Folder::new();
    for example in [
        "fvm/hello.fyc",
        "svml/queens.svm",
        "fovium/alphabet.fovasm",
        "rvm/collatz_trail.rbc",
        "taro/binary_sum.bc",
    ] {
        let program = project(&format!("examples/{example}"));
        let expected = std::fs::read_to_string(program.with_extension("out")).unwrap();
        folder.sh(&format!("unstack build {} -o program", quoted(&program))).exits(0);
        for limit in ["-d 300000", "-v 50000"] {
            folder.sh(&format!("ulimit {limit}; ./program")).exits(0).prints(&expected);
        }
    }
}

#[test]
#[expect(clippy::zombie_processes, reason = "`wait4` reaps it, and also gives its peak memory")]
fn a_full_heap_stays_near_its_limit() {
    const LIMIT_MIB: i64 = 128;
    let folder = Folder::new();
    let program = quoted(&project("tests/cases/svml/fault_heap_of_deep_pairs.svm"));
    folder.sh(&format!("unstack build {program} -o program")).exits(0);
    let mut command = folder.command(folder.path("program"));
    command.arg(format!("--max-heap={LIMIT_MIB}M")).stdout(Stdio::null()).stderr(Stdio::null());
    let child = command.spawn().unwrap();
    // SAFETY: zeros are a valid `rusage`, and both pointers are to live variables.
    let (status, peak_mib) = unsafe {
        let (mut status, mut usage) = (0, std::mem::zeroed::<libc::rusage>());
        libc::wait4(child.id() as i32, &mut status, 0, &mut usage);
        (libc::WEXITSTATUS(status), usage.ru_maxrss / 1024)
    };
    assert_eq!(status, 70);
    assert!((LIMIT_MIB..=LIMIT_MIB * 3 / 2 + 30).contains(&peak_mib), "{peak_mib} MiB");
}

#[test]
fn an_interrupted_build_leaves_nothing_behind() {
    let folder = Folder::with("letter.fvmasm", LETTER);
    // This linker tells the test that the build is under way, and then waits for the build to end.
    folder.write("slow-cc", "echo linking > ready\nwhile kill -0 $PPID 2> /dev/null; do sleep 0.05; done\n");
    folder.sh("mkfifo ready").exits(0);
    let mut command = folder.command(UNSTACK);
    let mut build = command
        .args(["build", "letter.fvmasm"])
        .env("CC", "sh slow-cc")
        .stdin(Stdio::null())
        .spawn()
        .unwrap();
    BufReader::new(std::fs::File::open(folder.path("ready")).unwrap()).read_line(&mut String::new()).unwrap();
    folder.sh(&format!("kill -TERM {}", build.id())).exits(0);
    assert!(!build.wait().unwrap().success());
    assert_eq!(folder.names(), ["letter.fvmasm", "ready", "slow-cc"]);
}

#[test]
fn an_interrupted_diff_ends_the_program_under_test() {
    let folder = Folder::with("letter.fvmasm", LETTER);
    // The executable holds a pipe open while it lives, and writes to the pipe only if it is not killed.
    folder.write(
        "lasting",
        "#!/bin/sh\nexec 3> \"$TMPDIR/alive\"\nkill $PPID\nsleep 5 3>&-\necho survived >&3\n",
    );
    folder.link_as("lasting");
    let run = folder.sh("mkfifo alive; CC='sh bad-cc' unstack diff letter.fvmasm & cat alive; wait $!");
    assert_eq!(run.exits(128 + 15).out, "");
    assert_eq!(folder.names(), ["alive", "bad-cc", "lasting", "letter.fvmasm"]);
}

#[test]
fn control_characters_in_a_file_do_not_reach_the_terminal() {
    let run = Folder::with("\x1b[2J.fvmasm", "\x1b[2Jhalt\n").sh("unstack build ./*.fvmasm").exits(65);
    assert!(!run.err.contains('\x1b'), "{run:?}");
}

#[test]
fn a_signal_ends_a_program_after_its_output_is_written() {
    let folder = Folder::with("never.js", NEVER);
    let programs = [
        (&[UNSTACK, "run", "never.js"][..], "never.js"),
        (&[UNSTACK, "run", "--interpret", "never.js"], "unstack"),
    ];
    for ((words, name), signal) in
        programs.into_iter().flat_map(|each| [(each, libc::SIGTERM), (each, libc::SIGINT)])
    {
        let mut command = folder.command(words[0]);
        // SAFETY: `signal` may be called between `fork` and `exec`.
        unsafe {
            command.pre_exec(move || {
                libc::signal(signal, libc::SIG_DFL);
                Ok(())
            })
        };
        let child = command.args(&words[1..]).stdout(Stdio::piped()).spawn().unwrap();
        // The program is in its loop once it has its name and has then used some processor time.
        let ticks = || {
            let status = std::fs::read_to_string(format!("/proc/{}/stat", child.id())).unwrap();
            let (_, figures) = status.split_once(&format!("({name}) "))?;
            figures.split(' ').nth(11)?.parse::<u32>().ok()
        };
        let wait_for = |least: u32| {
            let looks = (0..6000).inspect(|_| std::thread::sleep(std::time::Duration::from_millis(10)));
            looks.filter_map(|_| ticks()).find(|&ticks| ticks >= least).expect("it runs under its own name")
        };
        wait_for(wait_for(0) + 10);
        // SAFETY: `kill` touches no memory, and the child has not been waited for.
        unsafe { libc::kill(child.id() as i32, signal) };
        let run = child.wait_with_output().unwrap();
        assert_eq!((run.status.signal(), &run.stdout[..]), (Some(signal), &b"1\n"[..]), "{words:?}");
    }
}

#[test]
fn a_signal_ends_a_program_whose_output_nobody_reads() {
    let folder = Folder::with("flood.fvmasm", FLOOD);
    for how in ["--interpret", "-O2"] {
        let script = format!(
            "rm -f out; mkfifo out; unstack run {how} flood.fvmasm > out & exec 3< out; head -c 1 <&3; kill $!; wait $!"
        );
        folder.sh(&script).exits(128 + 15);
    }
}

#[test]
fn gcc_links_when_there_is_no_cc() {
    let links = "mkdir bin; for tool in gcc ld as unstack; do ln -s \"$(command -v $tool)\" bin; done";
    let run = Folder::with("a.fvmasm", LETTER)
        .sh(&format!("{links}; unset CC; PATH=$PWD/bin; unstack run -v a.fvmasm"));
    run.exits(3).says("\ngcc ");
}

#[test]
fn a_temporary_folder_that_forbids_execution_is_named() {
    let (folder, mounted) =
        (Folder::with("a.fvmasm", LETTER), "mkdir -p t; unshare -rm sh -c 'mount -t tmpfs -o noexec none t");
    if folder.sh(&format!("{mounted}'")).status != Some(0) {
        return eprintln!("this user cannot mount a file system");
    }
    for command in ["run", "diff", "profile"] {
        folder
            .sh(&format!("{mounted}; TMPDIR=$PWD/t unstack {command} a.fvmasm'"))
            .exits(74)
            .says("mounted noexec");
    }
}
