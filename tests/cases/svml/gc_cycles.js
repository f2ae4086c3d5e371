// Every piece of garbage is on a cycle, so counting references is not enough.
function make(i) {
    const cell = [i, null, "n" + stringify(i), 0, 0, 0, 0, 0, 0, 0, 0, 0];
    const self = () => cell;
    cell[1] = self;
    return self;
}
let last = null;
let sum = 0;
for (let i = 0; i < 40000; i = i + 1) {
    last = make(i);
    sum = sum + last()[1]()[0];
}
[sum, last()[2]];
