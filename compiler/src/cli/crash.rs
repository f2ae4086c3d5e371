//! Reports a panic of the compiler as an internal compiler error.

use std::panic::PanicHookInfo;
use std::path::Path;
use std::sync::{Mutex, Once, PoisonError};

use super::console;
use crate::error::{printable, shown};
use crate::ir::blame;

/// The file being compiled. The first panic takes it, so a bug that several threads meet is reported
/// once.
static SUSPECT: Mutex<Option<String>> = Mutex::new(None);

/// Reports any later panic as a failure to compile `file`. Rust's own report follows if `RUST_BACKTRACE`
/// is set.
pub fn report_panics(file: &Path, is_optimising: bool) {
    static HOOK: Once = Once::new();
    let suspect = || SUSPECT.lock().unwrap_or_else(PoisonError::into_inner);
    *suspect() = Some(shown(file));
    HOOK.call_once(|| {
        let rusts_own = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if let Some(file) = suspect().take() {
                console::error(message(&file, blame::current(), &cause(panic), is_optimising));
            }
            if std::env::var_os("RUST_BACKTRACE").is_some_and(|value| value != "0") {
                rusts_own(panic);
            }
        }));
    });
}

fn cause(panic: &PanicHookInfo<'_>) -> String {
    let headline = panic.payload_as_str().and_then(|text| text.lines().next()).unwrap_or("a panic");
    let place = panic.location().map(|place| format!(" ({}:{})", place.file(), place.line()));
    format!("{headline:.200}{}", place.unwrap_or_default())
}

fn message(file: &str, function: Option<String>, cause: &str, is_optimising: bool) -> String {
    let function = function.map(|name| format!(", in function `{}`", printable(&name))).unwrap_or_default();
    let way_round = if is_optimising { "-O0, or " } else { "" };
    format!(
        "internal compiler error in {file}{function}: {}\n  This is a bug in unstack. Try {way_round}`unstack run --interpret`.",
        printable(cause)
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::{Builder, Module, Signature, Tier};

    #[test]
    fn the_message_names_the_file_the_function_and_what_to_try() {
        let mut module = Module::default();
        let routine = module.add_routine("sieve", 0, Tier::Structured);
        let func = module.declare(routine, Signature::default());
        let builder = Builder::new(&mut module, func);
        assert_eq!(
            message("a.taro", blame::current(), "it broke", true),
            "internal compiler error in a.taro, in function `sieve`: it broke\n  \
             This is a bug in unstack. Try -O0, or `unstack run --interpret`."
        );
        builder.finish();
        assert!(message("a.taro", blame::current(), "it broke", false).contains("a.taro: it broke"));
    }
}
