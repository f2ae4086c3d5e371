// A character equals the same literal or built string, wherever it was read from.
const rope = "a first half, and " + "a second with \u00e9";
const built = "" + stringify(7);
display(char_at(rope, 0) === "a");
display(char_at(rope, 32) === "\u00e9");
display(char_at(rope, 32) > char_at("z", 0));
display(char_at("67", 1) === built);
display(char_at("ab", 0) < "ab");
display(char_at(rope, 33));
display(char_at(rope, 0.5 * 4) + char_at(rope, 3));
display("key" + built + "s" === "key8s");
display([stringify(0), stringify(-0), stringify(1000), stringify(-5), stringify(9007199254740991)]);
char_at("", 0) === char_at("a", 1);
