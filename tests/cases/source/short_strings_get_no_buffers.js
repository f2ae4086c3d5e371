// Strings that are appended to only once take no room to grow in.
const prefix = "a prefix that is long enough to be worth a rope of its own";
const all = [];
for (let n = 0; n < 50000; n = n + 1) { all[n] = prefix + char_at("0123456789", n % 10); }
char_at(all[49999], 58);
