const many = [];
for (let i = 0; i < 5000; i = i + 1) {
    many[i] = i;
}
const count = (first, ...others) => first + array_length(others);
display(count(...many, ...many));
display(math_max(...many));
display(length(list(...many)));
display(stream_ref(stream(...[1, 2, 3]), 2));
display(apply_in_underlying_javascript(count, enum_list(1, 300)));
const down = (n, ...more) => n === 0 ? more : down(...[n - 1, n]);
down(100000);
