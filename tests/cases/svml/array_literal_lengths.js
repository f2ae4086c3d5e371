// A constant index needs no check only within the shortest literal that can reach it.
function third(record) {
    return record[2];
}
function set_third(record, value) {
    record[2] = value;
    return record;
}
for (let round = 0; round < 2; round = round + 1) {
    const record = round === 0 ? [1, 2, 3] : [4];
    display(third(record));
    display(set_third(record, round));
}
const nested = [[1, 2], third([5, 6, 7]) > 6 ? [8] : [], 9];
nested[1][1] = nested[2];
nested;
