// A call is resolved among the functions that can reach it, not among all of its arity.
const twice = x => 2 * x;
const half = x => x / 2;
const many = [x => x + 1, x => x + 2, x => x + 3, x => x + 4, x => x + 5];
display((math_random() < 0.5 ? twice : half)(6));
display(many[math_floor(5 * math_random())](1));
// check: call <twice#1 | half#2>
// check: call <megamorphic>
// check: indirect -> 2 as integer
// not: twice#1 indirect
