// Each call of a function that allocates has arrays of its own.
function make(n, value) {
    const cells = [];
    for (let i = 0; i < n; i = i + 1) { cells[i] = value; }
    return cells;
}
const counts = make(100, 0);
const totals = make(100, 0);
totals[3] = "none";
const count = counts[3];
display(count);
// check: 0 | undefined as integer ; count
