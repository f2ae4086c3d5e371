// `raw_display` and `error` convert any prefix to a string, whereas `display` wants one.
for_each(prefix => raw_display("a", prefix), list(null, true, -0, 1e21, "", [1, [null, "b"]], [], undefined));
error("apples", 3);
