// Matches limit orders on an exchange using leftist heaps and account objects.
const n = parse_int(prompt("Size?"), 10);
let seed = 20231;
function random() {
    seed = seed * 48271 % 2147483647;
    return seed / 2147483647;
}
const below = k => math_floor(random() * k);
function make_account() {
    let cash = 0;
    let shares = 0;
    return message => {
        if (message === "trade") {
            return (quantity, price) => {
                shares = shares + quantity;
                cash = cash - quantity * price;
            };
        } else if (message === "worth") {
            return price => cash + shares * price;
        } else {
            return error(message, "unknown message");
        }
    };
}
const PRICE = 0;
const QUANTITY = 1;
const TIME = 2;
const OWNER = 3;
const rank = h => is_null(h) ? 0 : h[0];
function node(item, a, b) {
    return rank(a) >= rank(b)
        ? [rank(b) + 1, item, a, b]
        : [rank(a) + 1, item, b, a];
}
function make_queue(before) {
    let heap = null;
    function merge(a, b) {
        return is_null(a) ? b
            : is_null(b) ? a
            : before(a[1], b[1]) ? node(a[1], a[2], merge(a[3], b))
            : node(b[1], b[2], merge(a, b[3]));
    }
    function add(item) {
        heap = merge(heap, node(item, null, null));
    }
    return message => {
        if (message === "add") {
            return add;
        } else if (message === "best") {
            return is_null(heap) ? null : heap[1];
        } else {
            heap = merge(heap[2], heap[3]);
            return true;
        }
    };
}
function priority(side) {
    return (a, b) => a[PRICE] === b[PRICE]
        ? a[TIME] < b[TIME]
        : side * a[PRICE] > side * b[PRICE];
}
const traders = build_list(i => make_account(), 12);
let last = 1000;
let volume = 0;
let trades = 0;
function submit(order, side, own, other) {
    while (order[QUANTITY] > 0) {
        const best = other("best");
        if (is_null(best) || side * best[PRICE] > side * order[PRICE]) {
            own("add")(order);
            break;
        }
        const q = math_min(order[QUANTITY], best[QUANTITY]);
        last = best[PRICE];
        order[OWNER]("trade")(side * q, last);
        best[OWNER]("trade")(-side * q, last);
        order[QUANTITY] = order[QUANTITY] - q;
        best[QUANTITY] = best[QUANTITY] - q;
        volume = volume + q;
        trades = trades + 1;
        if (best[QUANTITY] === 0) {
            other("pop");
        }
    }
}
for (let day = 0; day < n; day = day + 1) {
    const bids = make_queue(priority(1));
    const asks = make_queue(priority(-1));
    for (let t = 0; t < 1000; t = t + 1) {
        const price = math_max(1, last + below(21) - 10);
        const order = [price, 1 + below(50), t, list_ref(traders, below(12))];
        if (random() < 0.5) {
            submit(order, 1, bids, asks);
        } else {
            submit(order, -1, asks, bids);
        }
    }
}
display(trades);
display(volume);
display(last);
display(accumulate((a, m) => math_max(a("worth")(last), m), 0, traders));
undefined;
