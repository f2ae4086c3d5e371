//! The predeclared names, and the text that their functions print as.

use std::f64::consts;

use unstack_runtime::svml::common::{FunctionId, Primitive};

/// The one predeclared function that is compiled as part of each program that uses it.
pub const APPLY: &str = "apply_in_underlying_javascript";

const CONSTANTS: [(&str, f64); 10] = [
    ("NaN", f64::NAN),
    ("Infinity", f64::INFINITY),
    ("math_E", consts::E),
    ("math_LN10", consts::LN_10),
    ("math_LN2", consts::LN_2),
    ("math_LOG10E", consts::LOG10_E),
    ("math_LOG2E", consts::LOG2_E),
    ("math_PI", consts::PI),
    ("math_SQRT1_2", consts::FRAC_1_SQRT_2),
    ("math_SQRT2", consts::SQRT_2),
];

#[derive(Clone, Copy)]
pub enum Builtin {
    Undefined,
    Number(f64),
    Primitive(Primitive),
    Internal(u32),
}

pub fn all() -> impl Iterator<Item = (&'static str, Builtin)> {
    let primitives = Primitive::ALL
        .iter()
        .filter(|primitive| !primitive.name().starts_with('%'))
        .map(|&primitive| (primitive.name(), Builtin::Primitive(primitive)));
    let constants = CONSTANTS.map(|(name, number)| (name, Builtin::Number(number)));
    primitives.chain(constants).chain([("undefined", Builtin::Undefined)])
}

pub fn hidden_text(name: &str, parameters: &str) -> String {
    format!("function {name}({parameters}) {{\n\t[implementation hidden]\n}}")
}

/// The start of a program's `function_texts`: the texts of the primitives and of their streams' tails.
pub fn function_texts() -> Vec<String> {
    let mut texts = vec![String::new(); FunctionId::closure(0).0 as usize];
    for &primitive in Primitive::ALL {
        texts[FunctionId::primitive(primitive).0 as usize] =
            hidden_text(primitive.name(), parameters(primitive));
        texts[FunctionId::stream_tail(primitive).0 as usize] = stream_tail_text(primitive).to_owned();
    }
    texts
}

fn parameters(primitive: Primitive) -> &'static str {
    use Primitive::*;
    match primitive {
        GetTime | MathRandom => "",
        Display | DisplayList => "val, prepend = undefined",
        RawDisplay | Error => "str, prepend = undefined",
        Stringify => "val, indent = 2, maxLineLength = 80",
        Prompt => "str",
        ParseInt => "str, radix",
        CharAt => "str, index",
        Arity => "f",
        ArrayLength => "arr",
        Parse | Tokenize => "program_string",
        Pair => "left, right",
        SetHead | SetTail => "xs, val",
        DrawData => "x1, ...xs",
        List | Stream | MathMax | MathMin => "...values",
        IsArray | IsBoolean | IsFunction | IsList | IsNull | IsNumber | IsPair | IsString | IsUndefined => {
            "val"
        }
        MathAtan2 | MathHypot | MathImul | MathPow => "a, b",
        _ if primitive.name().starts_with("math_") => "a",
        Accumulate => "f, initial, xs",
        Append | StreamAppend | Equal => "xs, ys",
        BuildList | BuildStream => "f, n",
        EnumList | EnumStream => "start, end",
        IntegersFrom => "n",
        ListRef | StreamRef | EvalStream => "xs, n",
        Map | Filter | ForEach | StreamMap | StreamFilter | StreamForEach => "f, xs",
        Member | Remove | RemoveAll | StreamMember | StreamRemove | StreamRemoveAll => "v, xs",
        _ => "xs",
    }
}

/// Empty for a primitive that makes no stream.
fn stream_tail_text(maker: Primitive) -> &'static str {
    use Primitive::*;
    match maker {
        BuildStream => "() => build(i + 1)",
        EnumStream => "() => enum_stream(start + 1, end)",
        IntegersFrom => "() => integers_from(n + 1)",
        ListToStream => "() => list_to_stream(tail(xs))",
        Stream => "() => ...",
        StreamAppend => "() => stream_append(stream_tail(xs), ys)",
        StreamFilter => "() => stream_filter(p, stream_tail(s))",
        StreamMap => "() => stream_map(f, stream_tail(s))",
        StreamRemove => "() => stream_remove(v, stream_tail(xs))",
        StreamRemoveAll => "() => stream_remove_all(v, stream_tail(xs))",
        StreamReverse => "() => reversed",
        _ => "",
    }
}
