// Expected output follows from docs/svml.md: list_to_string does not look for cycles.
const knot = pair(1, 2);
set_head(knot, knot);
display("before");
list_to_string(knot);
