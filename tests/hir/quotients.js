// A quotient that reaches % is likely whole. Any other is a double.
function steps(n) { return n === 1 ? 0 : 1 + steps(n % 2 === 0 ? n / 2 : 3 * n + 1); }
function mean(total, count) { return total / count; }
display(mean(steps(27), 4));
// check: / v8, v18: number 0..inf as likely integer
// check: function mean
// check: / v1, v2: number 0.25..2.3e15 as double
