// Expected output from Node.js. Each way of reading a rope flattens it, and must be able to collect.
let text = "x1";
for (let i = 0; i < 16; i = i + 1) { text = text + text; }
char_at(text, 0);
function count(test) {
    const ropes = [];
    for (let i = 0; i < 100; i = i + 1) { ropes[i] = text + "!"; }
    let passed = 0;
    for (let i = 0; i < 100; i = i + 1) {
        if (test(ropes[i])) { passed = passed + 1; } else {}
        ropes[i] = "";
    }
    display(passed);
}
const same = text + "!";
count(rope => char_at(rope, 1) === "1");
count(rope => rope === same);
count(rope => text < rope);
count(rope => parse_int(rope, 10) === 0);
[][0];
