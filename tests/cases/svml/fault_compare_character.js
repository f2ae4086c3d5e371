// Past the end there is no character to compare. The output is model-labelled.
display(char_at("a", 0) < "b");
char_at("a", 1) < "b";
