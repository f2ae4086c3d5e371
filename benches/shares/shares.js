function heavy(x) {
    for (let i = 0; i < 30000000; i = i + 1) {
        x = (x * x + i) % 1000003;
    }
    return x;
}

function light(x) {
    for (let i = 0; i < 10000000; i = i + 1) {
        x = (x * x + i) % 1000003;
    }
    return x;
}

light(heavy(5));
