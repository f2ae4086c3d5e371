// Expected output follows from docs/svml.md: the recursion, which passes through map, never ends.
const one = list(1);
function down(x) {
    return map(down, one);
}
display("before");
down(0);
