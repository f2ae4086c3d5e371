// Symbolic data: differentiating sums and products.
function sum(a, b) {
    return a === 0 ? b
         : b === 0 ? a
         : is_number(a) && is_number(b) ? a + b
         : list("+", a, b);
}

function product(a, b) {
    return a === 0 || b === 0 ? 0
         : a === 1 ? b
         : b === 1 ? a
         : is_number(a) && is_number(b) ? a * b
         : list("*", a, b);
}

function differentiate(expression, variable) {
    if (!is_pair(expression)) {
        return expression === variable ? 1 : 0;
    } else {
        const u = list_ref(expression, 1);
        const v = list_ref(expression, 2);
        const du = differentiate(u, variable);
        const dv = differentiate(v, variable);
        return head(expression) === "+" ? sum(du, dv) : sum(product(u, dv), product(du, v));
    }
}

function infix(expression) {
    return is_pair(expression)
           ? "(" + infix(list_ref(expression, 1)) + " " + head(expression) + " " +
             infix(list_ref(expression, 2)) + ")"
           : is_string(expression) ? expression : stringify(expression);
}

const f = product(product("x", "y"), sum("x", 3));
display(infix(f), "f =");
display(infix(differentiate(f, "x")), "df/dx =");
infix(differentiate(f, "y"));
