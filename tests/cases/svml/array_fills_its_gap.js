// Elements stored far ahead stay when the array grows to reach them.
const a = [];
a[200] = "far";
a[1000] = "farther";
for (let i = 0; i < 200; i = i + 1) {
    a[i] = i;
}
a[230] = "beyond";
display([a[199], a[200], a[201], a[230], a[1000], array_length(a)]);
a[999] = "before";
a[1000] = "replaced";
display([a[998], a[999], a[1000], array_length(a)]);
const p = [];
p[-0] = "h";
p[1] = "t";
display(is_pair(p));
p[500] = 0;
display(is_pair(p));
