// The primitives that walk lists or call functions, and support code for the lifter.
//
// These functions are compiled with the program, so they are specialised and inlined like its own.
// They read each head and tail at the same moment as Source's evaluator does, because a callback that
// mutates the list can observe the order. Every call in tail position is a tail call.
//
// `map$after` is a helper of `map`: its type errors and backtraces name `map`. A name that starts with `$`
// is no primitive of Source. `library.rs` lists the subset of the language that this file may use.

function length(xs) {
    return length$from(xs, 0);
}
function length$from(xs, n) {
    return is_null(xs) ? n : length$from(tail(xs), n + 1);
}

function is_list(xs) {
    return is_pair(xs) ? is_list(tail(xs)) : is_null(xs);
}

// Here and in `eval_stream`, `n - 0` checks that `n` is a number.
function list_ref(xs, n) {
    return n - 0 === 0 ? head(xs) : list_ref(tail(xs), n - 1);
}

function reverse(xs) {
    return reverse$onto(xs, null);
}
function reverse$onto(xs, done) {
    return is_null(xs) ? done : reverse$onto(tail(xs), pair(head(xs), done));
}

function member(v, xs) {
    return is_null(xs) ? null : v === head(xs) ? xs : member(v, tail(xs));
}

function equal(a, b) {
    if (is_pair(a)) {
        return is_pair(b) ? (equal(head(a), head(b)) ? equal(tail(a), tail(b)) : false) : false;
    } else {
        return is_array(a) ? false : a === b;
    }
}

// A result list is built front to back, after a dummy first pair, so that the loop needs no stack.
function $extend(last, x) {
    const added = pair(x, null);
    set_tail(last, added);
    return added;
}

function append(xs, ys) {
    const dummy = pair(null, null);
    append$after(dummy, xs, ys);
    return tail(dummy);
}
function append$after(last, xs, ys) {
    return is_null(xs) ? set_tail(last, ys) : append$after($extend(last, head(xs)), tail(xs), ys);
}

function remove(v, xs) {
    const dummy = pair(null, null);
    remove$after(dummy, v, xs);
    return tail(dummy);
}
function remove$after(last, v, xs) {
    return is_null(xs) ? null
        : v === head(xs) ? set_tail(last, tail(xs))
        : remove$after($extend(last, head(xs)), v, tail(xs));
}

function remove_all(v, xs) {
    const dummy = pair(null, null);
    remove_all$after(dummy, v, xs);
    return tail(dummy);
}
function remove_all$after(last, v, xs) {
    return is_null(xs) ? null : remove_all$after(v === head(xs) ? last : $extend(last, head(xs)), v, tail(xs));
}

function enum_list(a, b) {
    const dummy = pair(null, null);
    enum_list$after(dummy, a, b);
    return tail(dummy);
}
function enum_list$after(last, a, b) {
    return a > b ? null : enum_list$after($extend(last, a), a + 1, b);
}

function map(f, xs) {
    const dummy = pair(null, null);
    map$after(dummy, f, xs);
    return tail(dummy);
}
function map$after(last, f, xs) {
    if (is_null(xs)) {
        return null;
    } else {
        const rest = tail(xs);
        return map$after($extend(last, f(head(xs))), f, rest);
    }
}

function filter(p, xs) {
    const dummy = pair(null, null);
    filter$after(dummy, p, xs);
    return tail(dummy);
}
function filter$after(last, p, xs) {
    return is_null(xs) ? null : filter$after(p(head(xs)) ? $extend(last, head(xs)) : last, p, tail(xs));
}

function for_each(f, xs) {
    if (is_null(xs)) {
        return true;
    } else {
        f(head(xs));
        return for_each(f, tail(xs));
    }
}

function accumulate(f, z, xs) {
    return accumulate$over(f, z, accumulate$pairs(xs, null));
}
function accumulate$pairs(xs, done) {
    return is_null(xs) ? done : accumulate$pairs(tail(xs), pair(xs, done));
}
function accumulate$over(f, z, pairs) {
    return is_null(pairs) ? z : accumulate$over(f, f(head(head(pairs)), z), tail(pairs));
}

// Older programs pass the count first, here and to `build_stream`.
function build_list(f, n) {
    return is_number(f) ? build_list$down(n, f - 1, null) : build_list$down(f, n - 1, null);
}
function build_list$down(f, i, done) {
    return i < 0 ? done : build_list$down(f, i - 1, pair(f(i), done));
}

// Streams.

function build_stream(f, n) {
    return is_number(f) ? build_stream$from(n, 0, f) : build_stream$from(f, 0, n);
}
function build_stream$from(f, i, n) {
    return i >= n ? null : pair(f(i), () => build_stream$from(f, i + 1, n));
}

function stream_tail(s) {
    const force = tail(s);
    return force();
}

function is_stream(s) {
    if (is_pair(s)) {
        return is_function(tail(s)) ? (arity(tail(s)) === 0 ? is_stream(stream_tail(s)) : false) : false;
    } else {
        return is_null(s);
    }
}

function list_to_stream(xs) {
    return is_null(xs) ? null : pair(head(xs), () => list_to_stream(tail(xs)));
}

function stream$of(xs) {
    return is_null(xs) ? null : pair(head(xs), () => stream$of(tail(xs)));
}

function integers_from(n) {
    return pair(n, () => integers_from(n + 1));
}

function enum_stream(a, b) {
    return a > b ? null : pair(a, () => enum_stream(a + 1, b));
}

function stream_map(f, s) {
    return is_null(s) ? null : pair(f(head(s)), () => stream_map(f, stream_tail(s)));
}

function stream_filter(p, s) {
    return is_null(s) ? null
        : p(head(s)) ? pair(head(s), () => stream_filter(p, stream_tail(s)))
        : stream_filter(p, stream_tail(s));
}

function stream_append(s, t) {
    return is_null(s) ? t : pair(head(s), () => stream_append(stream_tail(s), t));
}

function stream_remove(v, s) {
    return is_null(s) ? null
        : v === head(s) ? stream_tail(s)
        : pair(head(s), () => stream_remove(v, stream_tail(s)));
}

function stream_remove_all(v, s) {
    return is_null(s) ? null
        : v === head(s) ? stream_remove_all(v, stream_tail(s))
        : pair(head(s), () => stream_remove_all(v, stream_tail(s)));
}

function stream_member(v, s) {
    return is_null(s) ? null : v === head(s) ? s : stream_member(v, stream_tail(s));
}

function stream_ref(s, n) {
    return n === 0 ? head(s) : stream_ref(stream_tail(s), n - 1);
}

function eval_stream(s, n) {
    if (n - 0 <= 0) {
        return null;
    } else {
        const dummy = pair(null, null);
        eval_stream$after(dummy, s, n);
        return tail(dummy);
    }
}
function eval_stream$after(last, s, n) {
    const added = $extend(last, head(s));
    return n === 1 ? null : eval_stream$after(added, stream_tail(s), n - 1);
}

function stream_to_list(s) {
    const dummy = pair(null, null);
    stream_to_list$after(dummy, s);
    return tail(dummy);
}
function stream_to_list$after(last, s) {
    return is_null(s) ? null : stream_to_list$after($extend(last, head(s)), stream_tail(s));
}

function stream_length(s) {
    return stream_length$from(s, 0);
}
function stream_length$from(s, n) {
    return is_null(s) ? n : stream_length$from(stream_tail(s), n + 1);
}

function stream_reverse(s) {
    return stream_reverse$onto(s, null);
}
function stream_reverse$onto(s, done) {
    return is_null(s) ? done : stream_reverse$onto(stream_tail(s), pair(head(s), () => done));
}

function stream_for_each(f, s) {
    if (is_null(s)) {
        return true;
    } else {
        f(head(s));
        return stream_for_each(f, stream_tail(s));
    }
}

// Support for spread calls of variadic functions, whose arguments arrive in an array.

function $slice(array, from) {
    return $slice$into([], array, from);
}
function $slice$into(part, array, i) {
    if (i >= array_length(array)) {
        return part;
    } else {
        part[array_length(part)] = array[i];
        return $slice$into(part, array, i + 1);
    }
}

function $list(array) {
    return $list$down(array, array_length(array) - 1, null);
}
function $list$down(array, i, done) {
    return i < 0 ? done : $list$down(array, i - 1, pair(array[i], done));
}

function math_max$over(array, i, most) {
    return i >= array_length(array) ? most : math_max$over(array, i + 1, math_max(most, array[i]));
}
function math_min$over(array, i, least) {
    return i >= array_length(array) ? least : math_min$over(array, i + 1, math_min(least, array[i]));
}

// Support for the exact tier. The operand stack is a list. An environment is
// `pair(pair(slots, size), parent)`, and a slot holds `undefined` or a list of its one value.

function $peek(stack, depth) {
    return is_null(stack) ? $stack_underflow() : depth === 0 ? head(stack) : $peek(tail(stack), depth - 1);
}
function $drop(stack, count) {
    return count === 0 ? stack : $drop(tail(stack), count - 1);
}

function $open(parent, size) {
    return pair(pair([], size), parent);
}
function $ancestor(env, up) {
    return is_null(env) ? $invalid_address() : up === 0 ? env : $ancestor(tail(env), up - 1);
}
function $slots(env, slot, up) {
    const own = head($ancestor(env, up));
    return slot < tail(own) ? head(own) : $invalid_address();
}
function $load(env, slot, up) {
    const held = $slots(env, slot, up)[slot];
    return is_undefined(held) ? $uninitialised() : head(held);
}
function $store(value, env, slot, up) {
    $slots(env, slot, up)[slot] = pair(value, null);
    return null;
}

// Builds a host function's result by running the steps that the runtime's `host::step` describes. Entry 0
// of the table is the array of arguments, and entry `i` is the value of step `i`.

function $host_result(args) {
    const steps = $host_next();
    if (steps === 0) {
        return $host_next();
    } else {
        const table = [];
        table[0] = args;
        return $host_result$from(table, 1, steps);
    }
}
function $host_result$from(table, i, steps) {
    if (i > steps) {
        return table[steps];
    } else {
        table[i] = $host_result$step(table, $host_next());
        return $host_result$from(table, i + 1, steps);
    }
}
function $host_result$step(table, step) {
    return step === 0 ? $host_next()
        : step === 1 ? table[$host_next()][$host_next()]
        : $host_result$fill(table, [], 0, $host_next());
}
function $host_result$fill(table, array, i, count) {
    if (i === count) {
        return array;
    } else {
        array[i] = table[$host_next()];
        return $host_result$fill(table, array, i + 1, count);
    }
}
