let kept = null;
for (let i = 0; i < 4; i = i + 1) {
    let twice = 2 * i;
    kept = pair(() => twice = twice + i, kept);
    if (i === 1) {
        const inner = "skipped";
        kept = pair(() => inner, kept);
        continue;
    } else if (i === 2) {
        const inner = "left";
        kept = pair(() => inner, kept);
        break;
    }
}
display_list(map(f => f(), kept));
display_list(map(f => f(), kept));
for (let i = 0; i < 2; i = i + 1) {
    if (i === 1) {
        display(late);
    }
    const late = display(i);
}
