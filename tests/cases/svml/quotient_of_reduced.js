// (x - x % d) / d rounds to zero, for either sign, and for a dividend that is no integer.
function shifted(x, d) { return (x - x % d) / d; }
function digit_count(n) { return n === 0 ? 0 : 1 + digit_count((n - n % 10) / 10); }
const values = [17, -17, 0, 3, 562949953421399];
let text = "";
for (let i = 0; i < 5; i = i + 1) {
    text = text + stringify(shifted(values[i], 5) % 1000) + " " + stringify(1 / (shifted(values[i], -5) % 1000) < 0) + " ";
}
display(text);
display(digit_count(-120034) + digit_count(9 / 2 * 3));
undefined;
