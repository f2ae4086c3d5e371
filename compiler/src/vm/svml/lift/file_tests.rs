//! Runs the files in `tests/hir`. Each is a Source program whose comments give the expected HIR, in the
//! syntax that [`file_check`] describes.

use super::{hir, with_context};
use crate::file_check;
use crate::vm::svml::source;
use crate::vm::{Flags, Source};

#[test]
fn every_file_holds() {
    file_check::assert_all_hold("hir", |path, text| {
        let Ok((program, compiled)) = source::compile(&Source { path: path.into(), bytes: text.into() }, &[])
        else {
            return Err("it is not Source".to_owned());
        };
        with_context(&program, Some(&compiled.listing), &Flags::default(), |context| {
            context.analysis.instances.values().try_for_each(|instance| hir::verify::body(&instance.body))?;
            file_check::check(text, &context.to_string())
        })
    });
}
