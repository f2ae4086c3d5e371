//! FVM's own features: unbounded words, and side exits that resume in place.

use crate::support::Folder;

type ExactOperation<'a> = &'a dyn Fn(i128, i128) -> i128;

const ENGINES: [&str; 3] = ["run --interpret", "run -O0", "run"];

/// `show` prints its argument on a line.
const SHOW: &str = "
show: 2 load_local duplicate 0 binary_less plain jump_zero 45 put_chr drop unary_negate
plain: digits 1 call 10 put_chr return
digits: 2 load_local 10 binary_less last jump_not_zero 2 load_local 10 binary_divide digits 1 call drop
last: 2 load_local 10 binary_modulo 48 binary_add put_chr return";

/// Assembles a shorthand in which spaces separate instructions, and a bare number or label is a push.
fn assembled(program: &str) -> Folder {
    let text = format!("{program} {SHOW}");
    let line = |token: &str| match token.parse::<i32>().is_ok() || text.contains(&format!("{token}:")) {
        true => format!("push_s32 {token}\n"),
        false => format!("{token}\n"),
    };
    Folder::with("a.fvmasm", text.split_whitespace().map(line).collect::<String>())
}

/// Instructions that push a number of any size.
fn number(value: i128) -> String {
    match i32::try_from(value) {
        Ok(small) => small.to_string(),
        Err(_) => format!("{} 65536 binary_multiply {} binary_add", number(value >> 16), value & 0xffff),
    }
}

#[test]
fn unbounded_arithmetic_is_exact_at_the_edges_of_words() {
    let edges = [1 << 62, 1 << 63].into_iter().flat_map(|edge: i128| [edge - 1, edge, edge + 1]);
    let values: Vec<i128> = edges.chain([1, 7, 3_037_000_500]).flat_map(|value| [value, -value]).collect();
    let floor = |x: i128, y: i128| (x * y.signum()).div_euclid(y.abs());
    let operations: [(&str, ExactOperation<'_>); 10] = [
        ("binary_add", &|x, y| x + y),
        ("binary_subtract", &|x, y| x - y),
        ("binary_multiply", &|x, y| x * y),
        ("binary_divide", &floor),
        ("binary_modulo", &|x, y| x - y * floor(x, y)),
        ("binary_and", &|_, _| 1),
        ("binary_or", &|_, _| 1),
        ("binary_equals", &|x, y| (x == y).into()),
        ("binary_less", &|x, y| (x < y).into()),
        ("unary_negate binary_greater_equals", &|x, y| (x >= -y).into()),
    ];
    // The values lie at the bottom of the stack, below the index of the current pair of operands.
    let (count, pairs) = (values.len(), values.len().pow(2));
    let mut program = values.iter().map(|&value| number(value) + " ").collect::<String>() + "0 next_pair: ";
    let mut functions = String::new();
    for (index, (instructions, _)) in operations.iter().enumerate() {
        let operand = |opcode| format!("{count} load_local {count} {opcode} load_local");
        program += &format!(
            "{} {} f{index} 2 call show 1 call drop ",
            operand("binary_divide"),
            operand("binary_modulo")
        );
        functions += &format!("f{index}: 2 load_local 3 load_local {instructions} return ");
    }
    let folder = assembled(&format!(
        "{program} 1 binary_add duplicate {pairs} binary_less next_pair jump_not_zero 0 halt {functions}"
    ));
    let results = values
        .iter()
        .flat_map(|&x| values.iter().flat_map(move |&y| operations.map(|(_, exact)| exact(x, y))));
    let expected: String = results.map(|result| format!("{result}\n")).collect();
    for engine in ENGINES {
        assert_eq!(
            folder.sh(&format!("unstack {engine} a.fvmasm --fvm-word unbounded")).exits(0).out,
            expected
        );
    }
}

#[test]
fn large_integers_are_reclaimed_and_bounded() {
    let counting = format!(
        "{} 0 again: 0 load_local 1 binary_add 0 store_local drop 1 binary_add duplicate 5000 binary_less
         again jump_not_zero drop unary_negate halt",
        number(1 << 100)
    );
    let (counting, squaring) =
        (assembled(&counting), assembled("3 again: duplicate binary_multiply again jump"));
    for engine in ENGINES {
        let command = format!("unstack {engine} a.fvmasm --fvm-word unbounded -- --max-heap 4K");
        counting.sh(&command).exits(-5000 & 255);
        squaring.sh(&command).exits(70).says("fault: out of memory");
        squaring.sh(&format!("unstack {engine} a.fvmasm")).exits(70).says("`--fvm-word unbounded`");
    }
}

#[test]
fn a_large_frame_pointer_and_a_large_offset_have_an_exact_sum() {
    let (large, opposite) = (number(1 << 70), number(-(1 << 70)));
    let folder =
        assembled(&format!("42 forge 0 call {opposite} load_local halt forge: {large} 0 store_local return"));
    for engine in ENGINES {
        folder.sh(&format!("unstack {engine} a.fvmasm --fvm-word unbounded")).exits(42);
    }
}

#[test]
fn only_unbounded_executables_carry_large_integers() {
    let folder = assembled("3 again: duplicate binary_multiply again jump");
    let has_them = |flags| {
        folder.sh(&format!("unstack build a.fvmasm {flags} && nm a | grep -q dashu")).status == Some(0)
    };
    assert_eq!([has_them("--fvm-word unbounded"), has_them("")], [true, false]);
}

#[test]
fn a_side_exit_goes_on_in_place_and_later_calls_are_structured() {
    // `peek` reads a word of its caller's frame, and so takes one exit each time.
    let folder = assembled(
        "5 outer 1 call show 1 call 6 outer 1 call show 1 call 0 halt
         outer: 100 2 load_local show 1 call drop peek 0 call binary_add return
         peek: -2 load_local return",
    );
    for word in ["checked64", "wrap32", "unbounded"] {
        let run = folder.sh(&format!("unstack run a.fvmasm --fvm-word {word} -- --stats"));
        assert_eq!(run.exits(0).says("bail-outs: 2\n").out, "5\n105\n6\n106\n");
    }
}
