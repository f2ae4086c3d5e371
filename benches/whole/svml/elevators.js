// Simulates the lifts of an office block, event by event, and compares three dispatching rules.
const floors = parse_int(prompt("Floors?"), 10);
const car_count = parse_int(prompt("Lifts?"), 10);
const people = parse_int(prompt("Passengers?"), 10);
const CAPACITY = 10;

let seed = 777;
function random_int(n) {
    seed = seed * 48271 % 2147483647;
    return seed % n;
}

function make_agenda() {
    let now = 0;
    let events = null;
    function insert(event, es) {
        return is_null(es) || head(event) < head(head(es))
            ? pair(event, es)
            : pair(head(es), insert(event, tail(es)));
    }
    function after(delay, action) {
        events = insert(pair(now + delay, action), events);
    }
    function run() {
        while (!is_null(events)) {
            const event = head(events);
            events = tail(events);
            now = head(event);
            tail(event)();
        }
    }
    return m => m === "now" ? now
        : m === "after" ? after
        : m === "run" ? run()
        : error(m, "agenda: unknown message");
}

function make_tally() {
    let count = 0;
    let sum = 0;
    let worst = 0;
    function add(x) {
        count = count + 1;
        sum = sum + x;
        worst = math_max(worst, x);
    }
    return m => m === "add" ? add
        : m === "count" ? count
        : m === "report" ? "mean " + stringify(math_round(sum / count * 10) / 10)
            + " worst " + stringify(math_round(worst))
        : error(m, "tally: unknown message");
}

const origin = p => list_ref(p, 0);
const destination = p => list_ref(p, 1);
const called_at = p => list_ref(p, 2);

function make_car(agenda, waits, journeys) {
    let floor = 0;
    let direction = 1;
    let busy = false;
    let riders = null;
    let waiting = null;
    let travelled = 0;

    function stops() {
        const drops = map(destination, riders);
        return length(riders) >= CAPACITY ? drops : append(drops, map(origin, waiting));
    }
    function exchange() {
        const leaving = filter(p => destination(p) === floor, riders);
        riders = filter(p => destination(p) !== floor, riders);
        for_each(p => journeys("add")(agenda("now") - called_at(p)), leaving);
        let moved = length(leaving);
        for_each(p => {
            if (origin(p) === floor && length(riders) < CAPACITY) {
                riders = pair(p, riders);
                waiting = remove(p, waiting);
                waits("add")(agenda("now") - called_at(p));
                moved = moved + 1;
            }
        }, waiting);
        return moved;
    }
    function step() {
        const moved = exchange();
        if (moved > 0) {
            agenda("after")(4 + 1.25 * moved, step);
        } else if (is_null(riders) && is_null(waiting)) {
            busy = false;
        } else {
            if (is_null(filter(f => (f - floor) * direction > 0, stops()))) {
                direction = -direction;
            }
            agenda("after")(1.5, () => {
                floor = floor + direction;
                travelled = travelled + 1;
                step();
            });
        }
    }
    function assign(p) {
        waiting = append(waiting, list(p));
        if (!busy) {
            busy = true;
            agenda("after")(0, step);
        }
    }
    function estimate(target) {
        const planned = stops();
        if (!busy || (target - floor) * direction >= 0) {
            return 1.5 * math_abs(target - floor) + 5 * length(planned);
        }
        const turn = accumulate((f, far) => (f - far) * direction > 0 ? f : far, floor, planned);
        return 1.5 * (math_abs(turn - floor) + math_abs(turn - target)) + 5 * length(planned);
    }
    return m => m === "assign" ? assign
        : m === "estimate" ? estimate
        : m === "load" ? length(riders) + length(waiting)
        : m === "travelled" ? travelled
        : error(m, "car: unknown message");
}

function best_by(score, xs) {
    return tail(accumulate((x, best) => {
        const s = score(x);
        return is_null(best) || s <= head(best) ? pair(s, x) : best;
    }, null, xs));
}

function round_robin() {
    let turn = 0;
    return (cars, p) => {
        turn = (turn + 1) % car_count;
        return list_ref(cars, turn);
    };
}

function simulate(name, choose) {
    seed = 777;
    const agenda = make_agenda();
    const waits = make_tally();
    const journeys = make_tally();
    const cars = build_list(i => make_car(agenda, waits, journeys), car_count);
    function arrive(remaining) {
        const start = random_int(3) === 0 ? 0 : random_int(floors);
        const goal = (start + 1 + random_int(floors - 1)) % floors;
        const p = list(start, goal, agenda("now"));
        choose(cars, p)("assign")(p);
        if (remaining > 1) {
            agenda("after")(random_int(100) / 10, () => arrive(remaining - 1));
        }
    }
    arrive(people);
    agenda("run");
    display(name + ": delivered " + stringify(journeys("count")) + ", floors travelled "
        + stringify(accumulate((car, sum) => sum + car("travelled"), 0, cars)));
    display("  wait " + waits("report") + "; journey " + journeys("report"));
}

simulate("round robin", round_robin());
simulate("least loaded", (cars, p) => best_by(car => car("load"), cars));
simulate("soonest", (cars, p) => best_by(car => car("estimate")(origin(p)), cars));
undefined;
