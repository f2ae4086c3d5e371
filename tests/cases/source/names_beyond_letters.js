// Two letters outside XID_Start, a connector, a joiner, and a symbol that counts as a letter.
const ำ = 1;
const ゛ = 2;
const a‿b = 3;
const a‍b = 4;
const ℘ = 5;
ำ + ゛ + a‿b + a‍b + ℘;
