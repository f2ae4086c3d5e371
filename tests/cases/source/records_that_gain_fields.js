// Arrays and pairs that are given fields after they are made, some far past the others.
function make(rows, value) {
    const cells = [];
    for (let i = 0; i < rows; i = i + 1) { cells[i] = value; }
    return cells;
}
const counts = make(70, 0);
const weights = make(70, 0.25);
let total = 0;
for (let i = 0; i < 70; i = i + 1) {
    const point = [i, i + 1];
    const link = pair(i, null);
    const record = [];
    record[40] = weights[i];
    if (i % 2 === 0) { point[2] = 7; link[2] = 9; record[47] = "late"; }
    counts[i % 5] = counts[i % 5] + array_length(point) + array_length(link) + array_length(record);
    total = total + record[40] + (is_undefined(point[2]) ? 100 : point[2]) + (is_pair(link) ? head(link) : link[2]);
    total = is_undefined(record[39]) && is_string(record[47]) ? total + 1 : total;
}
display(total);
display(counts[0] + counts[4]);
undefined;
