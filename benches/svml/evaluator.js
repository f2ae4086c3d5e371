// An evaluator over tagged lists, with environments as lists of frames. It runs a small program
// that sorts a list and computes Fibonacci numbers.
const ROUNDS = 60;

function is_tagged(component, tag) {
    return is_pair(component) && head(component) === tag;
}

function extend(names, values, env) {
    return pair(pair(names, values), env);
}

function lookup(name, env) {
    function scan(names, values) {
        return is_null(names)
               ? lookup(name, tail(env))
               : head(names) === name
               ? head(values)
               : scan(tail(names), tail(values));
    }
    return is_null(env)
           ? error(name, "unbound name")
           : scan(head(head(env)), tail(head(env)));
}

function define(name, value, env) {
    const frame = head(env);
    set_head(frame, pair(name, head(frame)));
    set_tail(frame, pair(value, tail(frame)));
    return value;
}

function evaluate(component, env) {
    return is_number(component)
           ? component
           : is_string(component)
           ? lookup(component, env)
           : is_tagged(component, "if")
           ? evaluate(list_ref(component, evaluate(list_ref(component, 1), env) ? 2 : 3), env)
           : is_tagged(component, "lambda")
           ? list("compound", list_ref(component, 1), list_ref(component, 2), env)
           : is_tagged(component, "define")
           ? define(list_ref(component, 1), evaluate(list_ref(component, 2), env), env)
           : is_tagged(component, "begin")
           ? evaluate_sequence(tail(component), env)
           : apply(evaluate(head(component), env),
                   map(operand => evaluate(operand, env), tail(component)));
}

function evaluate_sequence(components, env) {
    if (is_null(tail(components))) {
        return evaluate(head(components), env);
    } else {
        evaluate(head(components), env);
        return evaluate_sequence(tail(components), env);
    }
}

function apply(fun, args) {
    return is_tagged(fun, "primitive")
           ? list_ref(fun, 1)(args)
           : is_tagged(fun, "compound")
           ? evaluate(list_ref(fun, 2), extend(list_ref(fun, 1), args, list_ref(fun, 3)))
           : error(fun, "not a function");
}

function unary(f) {
    return list("primitive", args => f(head(args)));
}

function binary(f) {
    return list("primitive", args => f(head(args), head(tail(args))));
}

function global_environment() {
    return extend(list("+", "-", "*", "%", "<", "cons", "car", "cdr", "null?", "nil"),
                  list(binary((a, b) => a + b), binary((a, b) => a - b), binary((a, b) => a * b),
                       binary((a, b) => a % b), binary((a, b) => a < b), binary(pair),
                       unary(head), unary(tail), unary(is_null), null),
                  null);
}

function declaration(name, parameters, body) {
    return list("define", name, list("lambda", parameters, body));
}

function program(seed) {
    return list("begin",
        declaration("fib", list("n"),
            list("if", list("<", "n", 2),
                 "n",
                 list("+", list("fib", list("-", "n", 1)), list("fib", list("-", "n", 2))))),
        declaration("numbers", list("n", "x"),
            list("if", list("<", "n", 1),
                 "nil",
                 list("cons", "x",
                      list("numbers", list("-", "n", 1), list("%", list("*", "x", 75), 65537))))),
        declaration("insert", list("x", "xs"),
            list("if", list("null?", "xs"),
                 list("cons", "x", "nil"),
                 list("if", list("<", "x", list("car", "xs")),
                      list("cons", "x", "xs"),
                      list("cons", list("car", "xs"), list("insert", "x", list("cdr", "xs")))))),
        declaration("fold", list("f", "z", "xs"),
            list("if", list("null?", "xs"),
                 "z",
                 list("f", list("car", "xs"), list("fold", "f", "z", list("cdr", "xs"))))),
        list("fold",
             list("lambda", list("x", "hash"), list("%", list("+", "x", list("*", "hash", 31)), 100003)),
             list("fib", 17),
             list("fold", "insert", "nil", list("numbers", 100, seed))));
}

function main() {
    let checksum = 0;
    for (let round = 1; round <= ROUNDS; round = round + 1) {
        checksum = checksum + evaluate(program(round), global_environment());
    }
    display(checksum);
}

main();
