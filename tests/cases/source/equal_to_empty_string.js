function is_empty(x) { return x === ""; }
display(is_empty(stringify(math_random())));
display(is_empty(head(list("" + "", 1))));
