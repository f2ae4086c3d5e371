function apply_in_underlying_javascript(fun, args) {
    // Evaluators call this for every primitive, and most of those take too few arguments to need an array.
    if (is_null(args)) {
        return fun();
    } else if (is_null(tail(args))) {
        return fun(head(args));
    } else if (is_null(tail(tail(args)))) {
        return fun(head(args), head(tail(args)));
    }
    const elements = [];
    for (let rest = args; !is_null(rest); rest = tail(rest)) {
        elements[array_length(elements)] = head(rest);
    }
    return fun(...elements);
}
