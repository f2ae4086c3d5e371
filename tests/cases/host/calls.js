// Direct calls, tail calls, and internal functions as values.
display(add());
display(add(1, 2, 3.5));
const by_tail_call = x => add(x, x, 1);
display(map(by_tail_call, list(1, 3)));
const f = add;
display(f === add);
display(f === same);
display(arity(f));
display(f);
display(accumulate(add, 0, list(1, 2, 3, 4)));
display("one");
say("two");
display("three");
add(1, -2);
