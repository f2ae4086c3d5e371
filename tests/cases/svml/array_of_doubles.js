// Unboxed doubles look like any others when they are printed, moved, or read as a pair.
const a = [];
a[0] = 0.5;
a[1] = 3e-323;
display(tail(a));
set_head(a, 1.5);
a[2] = 0 / 0;
a[5] = 7;
display(a);
display(a[1] + a[5]);

const far = [0.25];
far[70000] = 2.5;
for (let i = 1; i < 70000; i = i + 1) {
    far[i] = i / 4;
}
display(far[69999] + far[70000]);

// One load meets doubles and strings, so neither array can be unboxed.
function first(array) {
    return array[0];
}
display(first([0.5, 1]));
first(["text"]);
