// Appending in place must leave every earlier string as it was.
const earlier = [];
let text = "";
for (let i = 0; i < 400; i = i + 1) {
    text = text + (i % 5 === 0 ? stringify(i) : char_at("abcdefg", i % 7));
    earlier[i] = text;
    if (i % 9 === 0) { earlier[i - i % 18] = earlier[i - i % 18] + "!"; }
    if (i % 31 === 0) { text = char_at(text, 0) === "0" ? text + text : text; text = i < 100 ? text : earlier[20]; }
}
let hash = 0;
let ascents = 0;
for (let i = 0; i < 400; i = i + 1) {
    for (let k = 0; !is_undefined(char_at(earlier[i], k)); k = k + 1) {
        hash = (hash * 7 + k + (char_at(earlier[i], k) < "c" ? 1 : char_at(earlier[i], k) === "!" ? 2 : 3)) % 1000003;
    }
    ascents = i > 0 && earlier[i - 1] < earlier[i] ? ascents + 1 : ascents;
}
display(hash);
display(ascents);
display(earlier[18]);
display(earlier[19]);
display(earlier[19] === earlier[17] + "ef");
undefined;
