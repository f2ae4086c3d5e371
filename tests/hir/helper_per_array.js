// One helper for two kinds of array blurs neither.
function swap(a, i, j) { const saved = a[i]; a[i] = a[j]; a[j] = saved; }
const weights = [];
const names = [];
for (let i = 0; i < 100; i = i + 1) { weights[i] = i * 0.5; names[i] = stringify(i); }
swap(weights, 1, 60);
swap(names, 1, 60);
// check: param: array of doubles ; a
// check: number 0..49.5 | undefined as double ; saved
// check: string | undefined ; saved
