use std::fs;
use std::path::Path;

use super::*;
use crate::vm::Choices;
use crate::vm::fovium::text::assemble;

fn compiled(text: &str) -> Result<Vec<u8>, String> {
    let source = Source { path: "a.fs".into(), bytes: text.into() };
    compile(&source).map(|program| program.image.bytes).map_err(|refusal| refusal.of(&source).to_string())
}

#[test]
fn the_cases_compile_to_the_images_beside_them() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().map(|up| up.join("tests/cases/fovium"));
    let files = folder.filter_map(|folder| fs::read_dir(folder).ok()).next().unwrap();
    let mut compared = 0;
    for path in files.map(|file| file.unwrap().path()) {
        let name = path.file_name().unwrap().to_str().unwrap();
        let Some(name) = name.strip_suffix(".img").filter(|name| !name.starts_with("refuse-")) else {
            continue;
        };
        let (name, order) = name.strip_suffix("-be").map_or((name, ""), |name| (name, ".big\n"));
        let text = fs::read_to_string(path.with_file_name(format!("{name}.fs"))).unwrap();
        assert!(compiled(&format!("{order}{text}")).unwrap() == fs::read(&path).unwrap(), "{path:?}");
        compared += 1;
    }
    assert!(compared >= 10);
}

#[test]
fn forth_means_the_same_as_assembly() {
    for (forth, assembly) in [
        (": main n+ p+ ' p++4 ; .const n+ -$10 : p+", "m: lit -16 call p | lit 24 ; | p:"),
        (": main 1 2 main", "m: lit 1 lit 2 | call m"),
        (": main [[ dup main ]] ( a\nb ) ''' \\ c", "m: lit 0x4081 lit 39"),
        (".var v .var w v : main .allot 1 , w", ".word 0 4 | m: .word 0 8"),
        (".size 10 : main ;", "m: ; | .byte 0 0"),
    ] {
        let expected = assemble(&format!("branch m\n{}", assembly.replace(" | ", "\n"))).unwrap();
        assert_eq!(compiled(forth), Ok(expected.image.bytes), "{forth}");
    }
}

#[test]
fn mistakes_have_a_place_and_a_remedy() {
    for (text, cause, help) in [
        (": square ;\n: main sqaure", "2:8: unknown word `sqaure`", "did you mean `square`?"),
        (": main one one c@", "1:8: unknown word `one`", "write `b@`"),
        (": main ' mian+4", "1:10: unknown word `mian`", "did you mean `main`?"),
        (": f if ;\n: main if then ;", "1:5: `if` has no matching `then`", ""),
        (": main then", "1:8: `then` has no matching `if`", ""),
        (": main for if\nloop", "2:1: `loop` has no matching `for`", "`if` on line 1 still needs `then`"),
        (": main begin while again", "1:20: `again` has no matching `begin`", "needs `repeat`"),
        (": main ;\n: main", "2:3: word `main` is defined twice", "line 1"),
        (": dup", "1:3: `dup` is built in", ""),
        (": 12", "1:3: expected a name", ""),
        (": main :", "1:8: expected a name after `:`", ""),
        ("", "1:1: there is no word `main`", ""),
        (": main ( a", "1:8: this comment has no `)`", ""),
        (": main s\" a\n\"", "1:8: this string has no", ""),
        (": main 4294967296", "1:8: `4294967296` does not fit in 32 bits", ""),
        (": main { + + + + + + }", "1:20: `+` does not fit in the word", "five opcodes"),
        (": main { + + + + main }", "1:18: `main` does not fit in the rest", ""),
        (": main { main + }", "1:15: expected `}`", ""),
        (": main { if }", "1:10: expected an opcode or `}`", ""),
        (": main [[ 1 ]]", "1:11: expected an opcode or `]]`", ""),
        (": main [[ +", "1:8: `[[` has no matching `]]`", ""),
        (".allot n .const n 4", "1:8: `n` must be defined before this use", ""),
        (".allot -1", "1:8: `-1` is out of range", ""),
        (".org 0", "1:6: the image already has 4 bytes", ""),
        (".org $100000 : main ;", "1:21: the image outgrows", ""),
    ] {
        let message = compiled(text).unwrap_err();
        assert!(message.starts_with(&format!("a.fs:{cause}")) && message.contains(help), "{message}");
    }
}

#[test]
fn any_text_gives_an_image_that_loads_or_a_refusal() {
    let words = ": main f f+4 create .var .const if else then begin while repeat until for loop { } [[ ]] ' , \
                 .word .org .size .allot .big s\" ,\" \" ( ) \\ \n 64 -1 'é' dup lit next call ; +";
    let (words, mut images) = (words.split(' ').collect::<Vec<_>>(), 0);
    for seed in 0..3000 {
        let mut choices = Choices::seeded(seed);
        let text: Vec<_> = (0..choices.below(8)).map(|_| words[choices.below(words.len())]).collect();
        if let Ok(bytes) = compiled(&format!(": main {}", text.join(" "))) {
            FoviumImage::read(&bytes).unwrap();
            images += 1;
        }
    }
    assert!(images > 100);
}
