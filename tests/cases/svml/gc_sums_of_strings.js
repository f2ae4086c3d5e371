// Each sum could be of numbers. Made ahead of its test, it would box a string's old address.
function term(n) {
    return math_random() > 2 ? 0.5 : stringify(n);
}
function main() {
    const a = term(1);
    const b = term(2);
    const c = term(3);
    const d = term(4);
    const e = term(5);
    let last = list(a + a, b + b, c + c, d + d, e + e);
    for (let i = 0; i < 20; i = i + 1) {
        last = pair(list(a + a, b + b, c + c, d + d, e + e), head(last));
    }
    return head(last);
}
main();
