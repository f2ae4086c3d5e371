//! Programs with stack frames larger than a page, and programs that could make a build grow faster than
//! their size.

use crate::support::Folder;

/// At eight bytes each, this many values fill more than a page.
const VALUES: usize = 700;

fn repeated(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(|index| line(index) + "\n").collect()
}

fn has_large_frame_and_prints(name: &str, text: String, expected: String) {
    let folder = Folder::with(name, text.replace(" | ", "\n"));
    for level in ["-O0", "-O2"] {
        // A large frame is probed a page at a time.
        folder.sh(&format!("unstack build {level} --emit asm {name} | grep -c 'sub.*0x1000\\b'")).exits(0);
        assert_eq!(folder.sh(&format!("unstack run {level} {name}")).exits(0).out, expected);
    }
}

/// Each function below keeps `n * k`, for every `k` under [`VALUES`], live across its recursive call for `n
/// - 1`. It returns the sum of those products and that call's result. This is the result for `n = 3`.
const TOTAL: usize = 6 * VALUES * (VALUES - 1) / 2;

#[test]
fn fvm() {
    let products = repeated(VALUES, |k| format!("push_u8 2 | load_local | push_u16 {k} | binary_multiply"));
    let sums = "binary_add\n".repeat(VALUES);
    let text = format!(
        "push_u8 3 | push_u32 f | push_u8 1 | call | push_u32 {TOTAL} | binary_equals | push_u8 48 | binary_add
         put_chr | push_u8 0 | halt
         f: | duplicate | push_u32 more | jump_not_zero | return | more: | {products}
         push_u8 2 | load_local | push_u8 1 | binary_subtract | push_u32 f | push_u8 1 | call | {sums} | return"
    );
    has_large_frame_and_prints("large.fvmasm", text, "1".to_owned());
}

#[test]
fn svml() {
    let products = repeated(VALUES, |k| format!("ldl.g 0 | lgc.i {k} | mul.g"));
    let sums = "add.g\n".repeat(VALUES);
    let text = format!(
        ".function main env 1 | new.c f | stl.g 0 | ldl.g 0 | lgc.i 3 | call 1 | ret.g
         .function f args 1 | ldl.g 0 | lgc.i 0 | gt.g | br.t more | lgc.i 0 | ret.g | more: | {products}
         ldp.g 0, 1 | ldl.g 0 | lgc.i 1 | sub.g | call 1 | {sums} | ret.g"
    );
    has_large_frame_and_prints("large.svms", text, format!("{TOTAL}\n"));
}

#[test]
fn taro() {
    let locals = repeated(VALUES, |k| format!("local $v{k}: int = 0"));
    let products = repeated(VALUES, |k| format!("pushi $n | pushi {k} | mul | popi $v{k}"));
    let sums = repeated(VALUES, |k| format!("pushi $v{k} | addi"));
    let text = format!(
        "func f() | local $n: int = 0 | {locals} | popi $n | if $n gt 0 .more | pushi 0 | ret | .more: | {products}
         pushi $n | pushi 1 | subi | call f | {sums} | end | pushi 3 | call f"
    );
    has_large_frame_and_prints("large.taro", text, format!("{TOTAL}\n"));
}

#[test]
fn rvm() {
    // A frame has at most 256 variables, but one of type 1 has four words.
    let product = |k: usize| format!("ld 0 | pushn {k} | mul");
    let products = repeated(VALUES / 4, |v| {
        format!("new 1 | {} | sv {}", repeated(4, |word| product(4 * v + word)), v + 1)
    });
    let sums = repeated(VALUES / 4, |v| format!("ld {} | add | add | add | add", v + 1));
    let text = format!(
        "pushn 3 | call f | hlt
         f: | jnz more | ret | more: | new 0 | sv 0 | {products} | ld 0 | dec | call f | {sums} | ret"
    );
    has_large_frame_and_prints("large.rvm", text, format!("{}\n", TOTAL as i16));
}

fn lines_of_ir(folder: &Folder, name: &str) -> usize {
    folder.sh(&format!("unstack build --emit ir {name} | wc -l")).exits(0).out.trim().parse().unwrap()
}

#[test]
fn references_that_live_through_many_allocations_are_stored_once() {
    const ITEMS: usize = 300;
    let items = repeated(ITEMS, |k| format!("lgc.i {k} | lgc.n | call.p pair, 2"));
    let joins = "call.p pair, 2\n".repeat(ITEMS);
    let text = format!(".function main env 0 | {items} | lgc.n | {joins} | call.p list_to_string, 1 | ret.g");
    let folder = Folder::with("nested.svms", text.replace(" | ", "\n"));
    assert!(lines_of_ir(&folder, "nested.svms") < 100 * ITEMS);
    let expected = folder.sh("unstack run --interpret nested.svms").exits(0).prints("299").out;
    for level in ["-O0", "-O2"] {
        assert_eq!(
            folder.sh(&format!("unstack run {level} nested.svms -- --gc-stress")).exits(0).out,
            expected
        );
    }
}

#[test]
fn a_long_chain_of_calls_is_inlined_in_pieces() {
    const CALLS: usize = 200;
    let functions = repeated(CALLS, |k| format!("func f{}() | call f{k} | pushi 1 | addi | end", k + 1));
    let text = format!("func f0() | pushi 7 | end | {functions} | call f{CALLS}");
    let folder = Folder::with("chain.taro", text.replace(" | ", "\n"));
    folder.sh("unstack build --emit ir chain.taro | grep -c 'scope s100 '").prints("0");
    assert_eq!(folder.sh("unstack run chain.taro").exits(0).out, format!("{}\n", CALLS + 7));
}

#[test]
fn hundreds_of_variables_across_hundreds_of_branches_stay_in_the_frame() {
    const COUNT: usize = 250;
    let start = |k: usize| {
        [format!("{k}"), format!("{k}.5"), format!("pair({k}, null)"), "true".to_owned()][k % 4].clone()
    };
    let step = |k: usize| {
        [format!("v{k} + i"), format!("v{k} / 2"), format!("pair(i, v{k})"), format!("!v{k}")][k % 4].clone()
    };
    let text = format!(
        "function f(c) {{ {} for (let i = 0; i < c; i = i + 1) {{ {} }} {} }} f(5);",
        repeated(COUNT, |k| format!("let v{k} = {};", start(k))),
        repeated(COUNT, |k| format!("if (v{} % 3 === i % 3) {{ v{k} = {}; }}", k / 4 * 4, step(k))),
        repeated(COUNT, |k| format!("display(v{k});")),
    );
    let folder = Folder::with("wide.js", text);
    folder.sh("unstack build --emit ir wide.js | grep -c ':f64 = reload'").exits(0);
    folder.sh("unstack diff wide.js -- --gc-stress").exits(0).prints("1 agree");
}

#[test]
fn a_stack_that_keeps_growing_is_spilled_in_batches() {
    const CALLS: usize = 1000;
    let folder =
        Folder::with("calls.taro", "func f()\npushi 1\nend\n".to_owned() + &"call f\n".repeat(CALLS));
    let ir = folder.sh("unstack build -O0 --emit ir calls.taro").exits(0).out;
    let spilling_blocks = ir.split("\nb").filter(|block| block.contains("store")).count();
    assert!((2..CALLS / 50).contains(&spilling_blocks), "{spilling_blocks}");
    assert_eq!(folder.sh("unstack run calls.taro").exits(0).out, ["1"; CALLS].join(" ") + "\n");
}

#[test]
fn a_frame_that_grows_through_thousands_of_blocks_stays_in_memory() {
    let report = |count: usize| {
        let branches =
            repeated(count, |k| format!("duplicate | duplicate | push_u32 next{k} | jump_zero | next{k}:"));
        let text = format!("push_u8 1 | {branches} | halt").replace(" | ", "\n");
        Folder::with("a.fvmasm", text)
            .sh("unstack build -O0 --emit ir -o a.ir --report a.fvmasm")
            .exits(0)
            .out
    };
    assert!(report(1000).contains("structured"));
    assert!(report(3000).contains("too many values are on the stack"));
}

#[test]
fn a_table_of_small_numbers_is_not_compiled() {
    const CELLS: usize = 4000;
    for bound in [2, 1000, 1 << 16] {
        let table =
            repeated(CELLS, |k| format!(".word {}", 1 + (k * k * 40_503 + k * 977) % 65_537 % (bound - 1)));
        let folder = Folder::with("a.fovasm", format!("branch main\nmain: lit 0 lit 0 syscall\n{table}"));
        let ir = folder.sh("unstack build -O0 --emit ir a.fovasm").exits(0).out;
        let functions = ir.matches("\nfunction ").count();
        assert!((1..CELLS / 10).contains(&functions), "{functions} functions for numbers below {bound}");
    }
}

#[test]
fn code_with_one_opcode_in_each_word_is_not_a_table() {
    let words = repeated(60, |k| format!("w{}: | dup | drop | 1+ | call w{k} | ;", k + 1));
    let text =
        format!("branch main | w0: lit 0 syscall | {words} | main: lit 0 lit w60 lit 0x9000 @ xor | >r ;");
    let folder = Folder::with("a.fovasm", text.replace(" | ", "\n"));
    folder.sh("unstack run a.fovasm -- --stats").exits(60).says("interpreted opcodes: 0\n");
}

#[test]
fn values_that_are_never_live_together_share_the_frame() {
    let phase = format!(
        "if (x > 0) {{ {} {} }}",
        repeated(250, |k| format!("const v{k} = a[{k}] + x;")),
        repeated(250, |k| format!("if (v{k} > x) {{ x = x + v{k} / 1000; }}")),
    );
    let text = format!(
        "const a = []; for (let i = 0; i < 250; i = i + 1) {{ a[i] = i + 0.5; }}
            function f(x) {{ {} return x; }} f(1) + f(2);",
        phase.repeat(4)
    );
    let folder = Folder::with("a.js", text);
    folder.sh("unstack diff a.js").exits(0).prints("1 agree");
    let slots = folder.sh("unstack build --emit ir a.js | grep -o 'f64 = reload [0-9]*' | sort -u");
    // With a slot for each value there would be 388.
    assert!((1..=340).contains(&slots.exits(0).out.lines().count()));
}

#[test]
fn threading_a_ladder_of_side_exits_takes_linear_space() {
    let count = 240;
    let text = format!(
        "function f(c) {{ {} for (let i = 0; i < c; i = i + 1) {{ {} }} return 0 {}; }} f(10);",
        repeated(count, |k| format!("let v{k} = {k};")),
        repeated(count, |k| format!("if (v{k} % 3 === i % 3) {{ v{} = v{k} + i; }}", (k + 1) % count)),
        repeated(count, |k| format!("+ v{k}")),
    );
    assert!(lines_of_ir(&Folder::with("a.js", text), "a.js") < 200 * count);
}
