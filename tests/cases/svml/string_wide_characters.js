// The unit 0x161 ends in the byte of "a".
const character = char_at("x\u0161", 1);
display(character === "a");
character === "\u0161";
