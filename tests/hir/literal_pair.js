// A literal of two elements that is used as a pair is laid out as one. Any other is a tuple.
function chain(n) { return n === 0 ? null : [n, chain(n - 1)]; }
display(head(chain(3)));
const point = [0.5, 1.5];
display(point[0]);
// check: tuple of doubles ; point
// check: function chain#1 -> null | pair
// not: : array
