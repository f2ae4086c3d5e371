// The program that docs/architecture.md follows through the compiler.
let x = 1;
while (x < 1000000000) {
    x = x * 3 + 1;
}
x;
