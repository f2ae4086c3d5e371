// -0 is kept only where a divisor can show it.
const n = math_floor(3 * math_random()) - 1;
const shown = n * 7;
const divisor = n * 5;
display(shown);
display(1 / divisor);
// check: whole -7..7 as integer ; shown
// check: whole -5..5 | -0 as likely integer ; divisor
