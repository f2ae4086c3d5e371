// Expected output follows from docs/svml.md: the text of this array cannot be held.
const a = [];
a[4294967294] = 1;
display("before");
display(a);
