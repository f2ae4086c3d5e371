// The edges of the primitives that compiled code computes without a call.
const whole = [-5, -1, 0, 1, 3, 52, 53, 64, 1100, 4294967296];
for (let i = 0; i < array_length(whole); i = i + 1) {
    const n = whole[i];
    display(list(math_pow(2, n), math_pow(3, n % 34), math_pow(n, 2), math_sign(n), math_clz32(n), math_pow(n, 0.5)));
}
const halves = [-7.5, -0.5, 0.5, 2.5, 9007199254740.5, -1 / 0];
for (let i = 0; i < array_length(halves); i = i + 1) {
    display(list(halves[i] % 2, halves[i] % 1.5, math_sign(halves[i]), math_pow(halves[i], 2)));
}
const texts = ["0", "9", "/", ":", "a", "", "007", "123456789012345", "1234567890123456789", "12x"];
for (let i = 0; i < array_length(texts); i = i + 1) {
    display(list(parse_int(texts[i], 10), parse_int(texts[i], 16), char_at(texts[i], 0), char_at(texts[i], 1)));
}
undefined;
