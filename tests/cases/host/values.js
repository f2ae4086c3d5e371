display([kind(true), kind(false), kind(undefined), kind(null)]);
display([kind(1), kind("a"), kind("ab"), kind([]), kind(pair(1, 2)), kind(x => x)]);
display(shout("Été\u0000z"));
display(shout(""));
display(shout("a") === "A");
display(shout("a rope that " + same("is long enough")));
// What comes back is the object itself.
const numbers = [1, 2];
const closure = x => x + numbers[0];
const half = char_at("😀", 0);
display([same(numbers) === numbers, same(closure) === closure, same(half) === half]);
const holed = [1.5];
holed[2] = 3;
display(reversed(holed));
display(reversed([]));
const swapped = reversed(pair(closure, numbers));
display([head(swapped) === numbers, tail(swapped)(6)]);
// A store through the result must be seen through the argument, whatever its type.
same(numbers)[0] = 9;
display(numbers);
display(odd_nan());
const doubles = [2.5, 0.5];
reversed([doubles, 0, 0])[2][1] = "s";
display(doubles);
display([add(...[1, 2]), apply_in_underlying_javascript(add, list(2, 3))]);
undefined;
