//! The C code of a program's host functions: compiling it, and checking what it defines.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use unstack_runtime::svml::host::HEADER;
use unstack_runtime::tables::{PROGRAM_SECTION, ProgramTables};

use super::toolchain::CCompiler;
use super::{LinkError, LinkSettings};
use crate::host_code::HostCode;

impl HostCode {
    /// Compiles the sources in `scratch`, and gives the linker's input for each file.
    pub(super) fn inputs(&self, compiler: &CCompiler, scratch: &Path) -> Result<Vec<PathBuf>, LinkError> {
        let mut inputs = Vec::new();
        for (index, file) in self.files.iter().enumerate() {
            // An absolute path cannot be taken for an option, and lets the executable find a shared
            // library from any folder.
            let path = std::path::absolute(file)?;
            if path.extension().is_none_or(|extension| extension != "c") {
                inputs.push(path);
                continue;
            }
            fs::write(scratch.join("unstack.h"), HEADER)?;
            let (mut command, object) = (compiler.command(), scratch.join(format!("host{index}.o")));
            // With frame pointers, a profile can tell which function of the program is waiting.
            command.args(["-c", "-O2", "-fPIE", "-fno-omit-frame-pointer", "-I"]).arg(scratch);
            command.arg(&path).arg("-o").arg(&object);
            let messages = super::run(&mut command, scratch)?;
            messages.map_err(|messages| LinkError::HostSource { file: file.clone(), messages })?;
            inputs.push(object);
        }
        Ok(inputs)
    }

    /// Options that make the linker resolve each name, and trace which files define it and refer to it.
    pub(super) fn link_options(&self, inputs: &[PathBuf]) -> Vec<OsString> {
        let mut options: Vec<OsString> =
            self.names.iter().map(|name| format!("-Wl,-u,{name},-y,{name}").into()).collect();
        let is_shared =
            |path: &&PathBuf| path.file_name().is_some_and(|name| name.to_string_lossy().contains(".so"));
        for folder in inputs.iter().filter(is_shared).filter_map(|library| library.parent()) {
            options.extend(["-Xlinker".into(), "-rpath".into(), "-Xlinker".into(), folder.into()]);
        }
        options
    }

    /// Checks in the linker's trace that a host file defines each name, and that the runtime uses none.
    /// A successful link does not show that: a missing `sleep` would resolve to the C library's, and a
    /// host's `write` would replace the one that the runtime needs.
    pub(super) fn check(&self, trace: &str, inputs: &[PathBuf], runtime: &Path) -> Result<(), LinkError> {
        let says = |file: &Path, what: &str, name: &str| {
            let (file, ending) = (file.to_string_lossy(), format!(" {what} {name}"));
            trace.lines().any(|line| line.ends_with(&ending) && line.contains(&*file))
        };
        let is_reserved = |name: &&String| [DEFINES, REFERS].iter().any(|what| says(runtime, what, name));
        if let Some(name) = self.names.iter().find(is_reserved) {
            return Err(LinkError::ReservedName(name.clone()));
        }
        let missing = self.names.iter().filter(|name| !inputs.iter().any(|input| says(input, DEFINES, name)));
        let missing: Vec<String> = missing.cloned().collect();
        if missing.is_empty() { Ok(()) } else { Err(LinkError::Undefined(missing)) }
    }

    /// Writes the executable that runs these functions for the interpreter.
    pub fn link_server(&self, scratch: &Path, output: &Path) -> Result<(), LinkError> {
        const { assert!(std::mem::offset_of!(ProgramTables, entry) == 0) };
        let (mut declarations, mut table) = (String::new(), String::new());
        for (id, name) in self.names.iter().enumerate() {
            declarations += &format!("void function{id}(void) __asm__(\"{name}\");\n");
            table += &format!("function{id}, ");
        }
        let source = format!(
            "{declarations}static void (*const functions[])(void) = {{{table}0}};
            void unstack_svml_host_serve(void (*const *)(void));
            static void serve(void) {{ unstack_svml_host_serve(functions); }}
            __attribute__((used, aligned(8), section(\"{PROGRAM_SECTION}\")))
            static void (*program[{words}])(void) = {{serve}};\n",
            words = size_of::<ProgramTables>() / size_of::<usize>()
        );
        let mut with_server = self.clone();
        with_server.files.insert(0, scratch.join("server.c"));
        fs::write(&with_server.files[0], source)?;
        super::link(&[], &with_server, LinkSettings::default(), scratch, output)
    }
}

/// The phrases in the trace of `-y`, which are the same in GNU ld, gold, lld and mold.
const DEFINES: &str = "definition of";
const REFERS: &str = "reference to";

/// The linker's messages without the trace. An "undefined reference to" stays, since it quotes its name.
pub(super) fn without_trace(messages: &str) -> String {
    let is_trace = |line: &str| {
        line.rsplit_once(' ').is_some_and(|(start, name)| {
            !name.contains('\'') && (start.ends_with(DEFINES) || start.ends_with(REFERS))
        })
    };
    messages.lines().filter(|line| !is_trace(line)).collect::<Vec<_>>().join("\n")
}
