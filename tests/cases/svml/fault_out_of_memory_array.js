// Expected output follows from docs/svml.md: the array grows without end.
const a = [];
display("before");
for (let i = 0; i >= 0; i = i + 1) {
    a[i] = i + 0.5;
}
array_length(a);
