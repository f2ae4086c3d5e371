// An evaluator for most of Source, in Source. It turns each tagged list that `parse` gives into a
// function of the environment, once, so that running a program never looks at its syntax again.

const part = (node, index) => list_ref(node, index);
const symbol = name => part(name, 1);

// An environment is a list of cells, each a pair of a name and its value.
function cell(name, env) {
    return is_null(env) ? error(name, "unbound name:")
        : head(head(env)) === name ? head(env)
        : cell(name, tail(env));
}

function bind(names, values, env) {
    return is_null(names) ? env : bind(tail(names), tail(values), pair(pair(head(names), head(values)), env));
}

function declared(node) {
    const tag = head(node);
    return tag === "sequence" ? accumulate(append, null, map(declared, part(node, 1)))
        : is_null(member(tag, list("constant_declaration", "variable_declaration", "function_declaration"))) ? null
        : list(symbol(part(node, 1)));
}

// A statement gives its value, or a pair of this mark and the value that its function returns.
const RETURNED = pair("returned", null);
const is_return = result => is_pair(result) && head(result) === RETURNED;

const operators = list(
    pair("+", (a, b) => a + b), pair("-", (a, b) => a - b), pair("*", (a, b) => a * b),
    pair("/", (a, b) => a / b), pair("%", (a, b) => a % b), pair("<", (a, b) => a < b),
    pair(">", (a, b) => a > b), pair("<=", (a, b) => a <= b), pair(">=", (a, b) => a >= b),
    pair("===", (a, b) => a === b), pair("!==", (a, b) => a !== b),
    pair("!", a => !a), pair("-unary", a => -a));

function assignment(name, value) {
    return env => {
        const result = value(env);
        set_tail(cell(symbol(name), env), result);
        return result;
    };
}

function lambda(parameters, body) {
    const names = map(symbol, parameters);
    const run = analyse(body);
    return env => (...values) => {
        const result = run(bind(names, list(...values), env));
        return is_return(result) ? tail(result) : undefined;
    };
}

function application(callee, operands) {
    const parts = map(analyse, operands);
    return env => apply_in_underlying_javascript(callee(env), map(operand => operand(env), parts));
}

const operation = (operator, ...operands) => application(env => tail(cell(operator, operators)), list(...operands));
const conditional = (test, yes, no) => env => test(env) ? yes(env) : no(env);
const choice = (test, yes, no) => conditional(analyse(test), analyse(yes), analyse(no));
const declaration = (name, value) => assignment(name, analyse(value));

function in_order(first, second) {
    return env => {
        const result = first(env);
        return is_return(result) ? result : second(env);
    };
}

function sequence(nodes) {
    return is_null(nodes) ? env => undefined
        : is_null(tail(nodes)) ? analyse(head(nodes))
        : in_order(analyse(head(nodes)), sequence(tail(nodes)));
}

function block(body) {
    const names = declared(body);
    const run = analyse(body);
    return env => run(bind(names, map(name => undefined, names), env));
}

function loop(test, body) {
    return env => {
        let result = undefined;
        while (!is_return(result) && test(env)) {
            result = body(env);
        }
        return result;
    };
}

const returning = value => env => pair(RETURNED, value(env));

// Each rule takes the parts that follow its tag.
const rules = list(
    pair("literal", value => env => value),
    pair("name", name => env => tail(cell(name, env))),
    pair("unary_operator_combination", operation),
    pair("binary_operator_combination", operation),
    pair("logical_composition", (operator, left, right) => operator === "&&"
        ? choice(left, right, list("literal", false))
        : choice(left, list("literal", true), right)),
    pair("conditional_expression", choice),
    pair("conditional_statement", choice),
    pair("lambda_expression", lambda),
    pair("application", (callee, operands) => application(analyse(callee), operands)),
    pair("assignment", declaration),
    pair("constant_declaration", declaration),
    pair("variable_declaration", declaration),
    pair("function_declaration", (name, parameters, body) => assignment(name, lambda(parameters, body))),
    pair("return_statement", value => returning(analyse(value))),
    pair("while_loop", (test, body) => loop(analyse(test), analyse(body))),
    pair("sequence", sequence),
    pair("block", block));

function analyse(node) {
    return apply_in_underlying_javascript(tail(cell(head(node), rules)), tail(node));
}

const primitives = list(
    pair("pair", pair), pair("head", head), pair("tail", tail), pair("is_null", is_null),
    pair("list", list), pair("map", map), pair("display_list", display_list));

const evaluate = text => block(parse(text))(primitives);

evaluate(`
    function fib(n) {
        return n < 2 ? n : fib(n - 1) + fib(n - 2);
    }
    function first_above(limit) {
        let n = 0;
        while (true) {
            if (fib(n) > limit) {
                return n;
            }
            n = n + 1;
        }
    }
    display_list(map(fib, list(1, 2, 3, 4, 5, 10)));
    first_above(1000);
`);
