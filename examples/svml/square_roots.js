// Higher-order functions: roots as fixed points, and Newton's method.
function fixed_point(f, guess) {
    const next = f(guess);
    return math_abs(next - guess) < 1e-12 ? next : fixed_point(f, next);
}

function average_damp(f) {
    return x => (x + f(x)) / 2;
}

function derivative(g) {
    const dx = 0.00001;
    return x => (g(x + dx) - g(x)) / dx;
}

function newtons_method(g, guess) {
    return fixed_point(x => x - g(x) / derivative(g)(x), guess);
}

display(fixed_point(average_damp(y => 2 / y), 1), "square root of 2:");
display(newtons_method(y => y * y * y - 27, 1), "cube root of 27:");
fixed_point(x => 1 + 1 / x, 1);
