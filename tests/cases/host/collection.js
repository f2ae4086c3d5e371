// Every allocation collects, and so moves the arguments while the result is being built.
const payload = list("a", [1, 2, 3]);
const made = nested(200, payload);
display(length(made));
const first = head(made);
const last = list_ref(made, 199);
display([first[1] === payload && last[1] === payload, first[2] === last[2], last[0]]);
undefined;
