function sign(n) { // the comment goes
    if (n<0) {return -(-(-1));} else if ((n===0)) {} else { for (let i=0;i<1;i=i+1) {continue;} }
    return (n > 0 ? 1 : 0) * (1 + 2) - (3 - 4);
}
display(sign);
display(list(1, sign, [head, (a, ...b) => (x => x)(`q`)]));
display_list(list(math_max, display, apply_in_underlying_javascript));
display(integers_from(1));
display(stream_map(x => x, stream(1, 2)));
display(stream(1, 2));
display(stream_filter(x => true, enum_stream(1, 3)));
display(list_to_stream(list(1)));
raw_display([1, "a", [null, [true]], undefined], "raw:");
stringify(() => 'a');
