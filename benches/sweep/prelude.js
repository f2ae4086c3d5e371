// The primitives that ../svml/prelude.js lacks, for the peers. It follows that file, and is written for speed in the same way.

const math_acos = Math.acos;
const math_acosh = Math.acosh;
const math_asin = Math.asin;
const math_asinh = Math.asinh;
const math_atan = Math.atan;
const math_atanh = Math.atanh;
const math_cbrt = Math.cbrt;
const math_clz32 = Math.clz32;
const math_cosh = Math.cosh;
const math_expm1 = Math.expm1;
const math_fround = Math.fround;
const math_hypot = Math.hypot;
const math_log1p = Math.log1p;
const math_log10 = Math.log10;
const math_random = Math.random;
const math_sinh = Math.sinh;
const math_tan = Math.tan;
const math_tanh = Math.tanh;
const get_time = Date.now;

function arity(f) { return f.length; }

function apply_in_underlying_javascript(f, xs) {
    const all = [];
    for (; xs !== null; xs = xs[1]) all.push(xs[0]);
    return f(...all);
}

// Replaces the other prelude's, to format pairs too, as long as they fit on one line.
function stringify(x) {
    if (typeof x === "string") return JSON.stringify(x);
    return Array.isArray(x) ? "[" + stringify(x[0]) + ", " + stringify(x[1]) + "]" : "" + x;
}

function list_to_string(x) { return is_pair(x) ? "[" + list_to_string(x[0]) + "," + list_to_string(x[1]) + "]" : stringify(x); }
function raw_display(x) { console.log(x); return x; }

// Only for a flat list that is not empty.
function display_list(xs) {
    let text = "list(" + stringify(xs[0]);
    for (let rest = xs[1]; rest !== null; rest = rest[1]) text += ", " + stringify(rest[0]);
    console.log(text + ")");
    return xs;
}

function remove_all(x, xs) {
    const first = [null, null];
    for (let last = first; xs !== null; xs = xs[1]) {
        if (xs[0] !== x) last = last[1] = [xs[0], null];
    }
    return first[1];
}

function is_stream(s) {
    while (is_pair(s) && typeof s[1] === "function" && s[1].length === 0) s = s[1]();
    return s === null;
}

function stream_of_array(all, i) { return i === all.length ? null : [all[i], () => stream_of_array(all, i + 1)]; }
function stream(...all) { return stream_of_array(all, 0); }
function enum_stream(low, high) { return low > high ? null : [low, () => enum_stream(low + 1, high)]; }
function build_stream_from(f, i, n) { return i >= n ? null : [f(i), () => build_stream_from(f, i + 1, n)]; }
function build_stream(f, n) { return build_stream_from(f, 0, n); }
function stream_remove(x, s) { return s === null ? null : s[0] === x ? s[1]() : [s[0], () => stream_remove(x, s[1]())]; }

function stream_remove_all(x, s) {
    while (s !== null && s[0] === x) s = s[1]();
    return s === null ? null : [s[0], () => stream_remove_all(x, s[1]())];
}

function stream_member(x, s) {
    while (s !== null && s[0] !== x) s = s[1]();
    return s;
}

function stream_reverse(s) {
    let result = null;
    for (; s !== null; s = s[1]()) {
        const rest = result;
        result = [s[0], () => rest];
    }
    return result;
}

function stream_to_list(s) {
    const first = [null, null];
    for (let last = first; s !== null; s = s[1]()) last = last[1] = [s[0], null];
    return first[1];
}

function eval_stream(s, n) {
    if (n === 0) return null;
    const first = [s[0], null];
    for (let last = first; n > 1; n--) {
        s = s[1]();
        last = last[1] = [s[0], null];
    }
    return first;
}
