// Arrays whose first element lies far from 0, then stored to and read on either side of it.
function row(from, to) {
    const cells = [];
    for (let year = 1000; year < 1000 + to; year = year + 1) { cells[year] = from + year; }
    return cells;
}
let total = 0;
for (let r = 0; r < 300; r = r + 1) {
    const cells = row(r, r % 40);
    if (r % 3 === 0) { cells[990 - r] = r; }
    if (r % 7 === 0) { cells[r % 2] = 5; }
    if (r % 11 === 0) { cells[4000000000] = 1; }
    for (let i = 0; i < 1050; i = i + 1) { total = is_undefined(cells[i]) ? total : (total * 3 + cells[i] + i) % 1000003; }
    total = total + array_length(cells) + (is_pair(cells) ? 1 : 0);
}
display(total);
const table = [];
for (let i = 0; i < 200; i = i + 1) {
    table[i] = [];
    for (let j = i; j < 200; j = j + 1) { table[i][j] = (j - i) / 4; }
}
display(table[150][199]);
display(table[150][149]);
display(array_length(table[199]));
display(table[197][198] + table[0][1]);
undefined;
