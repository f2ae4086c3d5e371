// Expected output follows from docs/svml.md: a string that doubles soon passes the limit.
let s = "ab";
display("before");
for (let i = 0; i < 100; i = i + 1) {
    s = s + s;
}
char_at(s, 0);
