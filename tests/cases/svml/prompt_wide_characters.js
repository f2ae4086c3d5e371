// The unit 0x161 ends in the byte of "a", and here only the input has it. The output is model-labelled.
const character = char_at(prompt("?"), 0);
display(character === "a");
character;
