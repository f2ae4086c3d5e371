// A constructor's instances for its call sites do not use up those that keep its arguments apart.
function make(n, value) {
    const cells = [];
    for (let i = 0; i < n; i = i + 1) { cells[i] = value; }
    return cells;
}
make(2, 0); make(2, 1); make(2, 2); make(2, 3); make(2, 4); make(2, 5);
make(2, 6); make(2, 7); make(2, 8); make(2, 9); make(2, 10); make(2, 11);
make(2, 12); make(2, 13); make(2, 14); make(2, 15); make(2, 16); make(2, 17);
make(2, 18); make(2, 19); make(2, 20); make(2, 21); make(2, 22); make(2, 23);
make(2, 24); make(2, 25); make(2, 26); make(2, 27); make(2, 28); make(2, 29);
const numbers = make(100, [7]);
const strings = make(100, ["seven"]);
const seven = numbers[3][0];
display(seven);
// check: 7 as integer ; seven
