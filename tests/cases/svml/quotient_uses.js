// Quotients that are whole, and others that reach `%` or an index though they are not.
function steps(n) {
    return n === 1 ? 0 : 1 + steps(n % 2 === 0 ? n / 2 : 3 * n + 1);
}
function reversed(n, so_far) {
    return n === 0 ? so_far : reversed((n - n % 10) / 10, so_far * 10 + n % 10);
}
function middle(a) {
    return a[(array_length(a) - 1) / 2];
}
function tens(n) {
    return math_floor(n / 10 % 10);
}
function divides(d, n) {
    return n / d % 1 === 0;
}
function turned(degrees) {
    return (degrees / 7 + 0.5) % 4;
}
display(steps(27));
display(reversed(-1234, 0));
display(middle([4, 5, 6]));
display(tens(1234));
display(divides(4, 10));
turned(3);
