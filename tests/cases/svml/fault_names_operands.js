// Expected output follows from docs/svml.md: the fault shows both operands.
1 + "a";
