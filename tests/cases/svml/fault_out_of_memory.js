// Expected output follows from docs/svml.md: the list grows without end.
let xs = null;
display("before");
while (true) {
    xs = pair(1, xs);
    if (is_null(xs)) {
        display(xs);
    }
}
