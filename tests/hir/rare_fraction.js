// One fraction that is stored outside the loops leaves the hot numbers integers.
const stack = [];
function fold(a, b) { return a * b; }
stack[0] = fold(0.5, parse_int(prompt("n"), 10));
let total = 0;
for (let round = 0; round < 1000; round = round + 1) {
    for (let i = 1; i < 1000; i = i + 1) {
        stack[i] = round + i;
        const top = stack[i - 1];
        total = top % 7 === 0 ? total + 1 : total;
    }
}
display(total);
// check: as likely integer ; top
