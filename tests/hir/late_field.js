// A constant index has a cell of its own, however high it is.
const record = [];
record[40] = "ready";
record[41] = 7;
function read() { const seven = record[41]; return seven; }
display(read());
// check: 7 | undefined as integer ; seven
