// Expected output from Node.js. Dense at the low indexes, and ever sparser up to a hundred million.
const cache = [];
cache[1] = 1;
function steps(n) {
    if (is_undefined(cache[n])) { cache[n] = 1 + steps(n % 2 === 0 ? n / 2 : 3 * n + 1); } else {}
    return cache[n];
}
let longest = 0;
for (let n = 1; n <= 30000; n = n + 1) { longest = math_max(longest, steps(n)); }
display(longest);
display(array_length(cache));
[][0];
