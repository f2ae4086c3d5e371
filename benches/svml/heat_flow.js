// Grids of floats: heat spreads through a plate from one hot edge.
const SIDE = 200;
const STEPS = 2500;

function make_plate() {
    const plate = [];
    for (let i = 0; i < SIDE; i = i + 1) {
        plate[i] = [];
        for (let j = 0; j < SIDE; j = j + 1) {
            plate[i][j] = i === 0 ? 100 : 0;
        }
    }
    return plate;
}

// Gives the largest change.
function relax(from, to) {
    let largest = 0;
    for (let i = 1; i < SIDE - 1; i = i + 1) {
        for (let j = 1; j < SIDE - 1; j = j + 1) {
            to[i][j] = (from[i - 1][j] + from[i + 1][j] + from[i][j - 1] + from[i][j + 1]) / 4;
            largest = math_max(largest, math_abs(to[i][j] - from[i][j]));
        }
    }
    return largest;
}

function main() {
    const plates = [make_plate(), make_plate()];
    let change = 0;
    for (let step = 0; step < STEPS; step = step + 1) {
        change = relax(plates[step % 2], plates[1 - step % 2]);
    }
    display(math_round(plates[0][20][100] * 1e6));
    display(math_round(change * 1e6));
}

main();
