// Expected output follows from docs/svml.md. Marking this list leaves a pair on the mark stack for each link.
display("starting");
let xs = null;
while (true) { xs = pair(xs, pair(1, 2)); }
