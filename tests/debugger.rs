//! Executables under `gdb`, which `.ci/run` installs. Without it these tests are passed over.

use crate::support::{Folder, Run};

/// What gdb prints for `commands`, on the build of a file with these flags.
fn debugged(name: &str, text: &str, flags: &str, commands: &[&str]) -> Option<Run> {
    let folder = Folder::with(name, text);
    if folder.sh("gdb --version").status != Some(0) {
        eprintln!("there is no gdb");
        return None;
    }
    let commands = shlex::try_join(commands.iter().flat_map(|command| ["-ex", command])).unwrap();
    folder.sh(&format!("unstack build {name} {flags} -o a")).exits(0);
    Some(folder.sh(&format!("gdb -nx -batch -iex 'add-auto-load-safe-path .' {commands} ./a 2>&1")))
}

#[test]
fn every_fault_stops_with_the_stack_intact() {
    for fault in ["n + 'a'", "error(n)", "inner()", "late", "1 + inner(n)", "enum_list(1, 1e9)"] {
        let text = format!(
            "function inner(n) {{\n    const r = {fault};\n    return r;\n}}\n1 + inner(1);\nconst late = 1;"
        );
        let commands = ["run --max-stack 64K --max-heap 8M", "bt 20", "continue"];
        let Some(run) = debugged("a.js", &text, "-O0", &commands) else { return };
        run.prints("received signal").prints("inner () at a.js:2").prints("exited with code 0106");
    }
}
