// Expected output from Node.js. A full collection at each depth in turn, between two tail calls that move the frame.
let text = "ab";
for (let i = 0; i < 16; i = i + 1) { text = text + text; }
char_at(text, 0);
let chosen = 0;
function collect() {
    for (let i = 0; i < 4; i = i + 1) { char_at(text + "!", i); }
    return 0;
}
function sum(a, held, c, d, e, f, g, h, i, j) {
    return a < -5000 ? sum(c, held, d, e, f, g, h, i, j, a) + 1 : (a + head(held) + c + d + e + f + g + h + i + j) % 1009;
}
function finish(r, held) {
    if (head(held) === chosen) { collect(); } else {}
    return r < -5000 ? finish(r + 1, held) + 1 : sum(r, held, chosen, r + 1, r + 2, r + 3, r + 4, r + 5, r + 6, r + 7);
}
function down(n) {
    if (n === 0) { return collect(); } else {}
    const held = pair(n, null);
    return finish(down(n - 1), held);
}
let total = 0;
for (let k = 1; k <= 600; k = k + 1) { chosen = k; total = total + down(600); }
display(total);
[][0];
