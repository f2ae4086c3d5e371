// Each position of a literal has its own type, and a literal that never grows is a tuple.
const program = [["GOTO", 4], ["STOP", 0]];
const instruction = program[math_floor(2 * math_random())];
display(instruction[0]);
display(instruction[1]);
// check: tuple ; instruction
// check: load_element v12, v13: literal
// check: load_element v12, v17: whole 0..4 as integer
