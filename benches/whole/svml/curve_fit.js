// Fits overlapping peaks on a decaying background to noisy spectra by Levenberg-Marquardt least squares.
const samples = parse_int(prompt("Samples per spectrum?"), 10);
const peaks = parse_int(prompt("Peaks?"), 10);
const spectra = parse_int(prompt("Spectra?"), 10);

let seed = 1618;
function random_int(n) {
    seed = seed * 48271 % 2147483647;
    return seed % n;
}

function uniform(low, high) {
    return low + (high - low) * random_int(1000000) / 1000000;
}

function noise(deviation) {
    let sum = 0;
    for (let i = 0; i < 12; i = i + 1) {
        sum = sum + uniform(0, 1);
    }
    return (sum - 6) * deviation;
}

function vector(n, f) {
    const v = [];
    for (let i = 0; i < n; i = i + 1) {
        v[i] = f(i);
    }
    return v;
}

function dot(a, b) {
    let sum = 0;
    for (let i = 0; i < array_length(a); i = i + 1) {
        sum = sum + a[i] * b[i];
    }
    return sum;
}

// The lower Cholesky factor, or null when the matrix is not positive definite.
function cholesky(a) {
    const n = array_length(a);
    const lower = vector(n, i => vector(i + 1, j => 0));
    for (let i = 0; i < n; i = i + 1) {
        for (let j = 0; j <= i; j = j + 1) {
            let sum = a[i][j];
            for (let k = 0; k < j; k = k + 1) {
                sum = sum - lower[i][k] * lower[j][k];
            }
            if (j < i) {
                lower[i][j] = sum / lower[j][j];
            } else if (sum > 0) {
                lower[i][i] = math_sqrt(sum);
            } else {
                return null;
            }
        }
    }
    return lower;
}

function substitute(lower, b) {
    const n = array_length(b);
    const x = vector(n, i => b[i]);
    for (let i = 0; i < n; i = i + 1) {
        for (let k = 0; k < i; k = k + 1) {
            x[i] = x[i] - lower[i][k] * x[k];
        }
        x[i] = x[i] / lower[i][i];
    }
    for (let i = n - 1; i >= 0; i = i - 1) {
        for (let k = i + 1; k < n; k = k + 1) {
            x[i] = x[i] - lower[k][i] * x[k];
        }
        x[i] = x[i] / lower[i][i];
    }
    return x;
}

// Returns [parameters, sum of squares, iterations].
function fit(model, xs, ys, guess) {
    const n = array_length(guess);
    const m = array_length(xs);
    const residuals = p => vector(m, i => ys[i] - model(p, xs[i]));
    let params = guess;
    let r = residuals(params);
    let cost = dot(r, r);
    let damping = 0.01;
    let iterations = 0;
    let gain = 1;
    while (gain > 0.000001 && iterations < 50) {
        iterations = iterations + 1;
        const jacobian = vector(n, j => {
            const h = 0.000001 * (1 + math_abs(params[j]));
            const moved = residuals(vector(n, k => k === j ? params[k] + h : params[k]));
            return vector(m, i => (r[i] - moved[i]) / h);
        });
        const normal = vector(n, i => vector(i + 1, j => dot(jacobian[i], jacobian[j])));
        const gradient = vector(n, j => dot(jacobian[j], r));
        gain = 0;
        for (let attempt = 0; attempt < 12; attempt = attempt + 1) {
            const lower = cholesky(vector(n, i => vector(i + 1,
                j => i === j ? normal[i][j] * (1 + damping) : normal[i][j])));
            if (!is_null(lower)) {
                const step = substitute(lower, gradient);
                const trial = vector(n, j => params[j] + step[j]);
                const trial_r = residuals(trial);
                const trial_cost = dot(trial_r, trial_r);
                if (trial_cost < cost) {
                    gain = (cost - trial_cost) / cost;
                    params = trial;
                    r = trial_r;
                    cost = trial_cost;
                    damping = damping / 5;
                    break;
                }
            }
            damping = damping * 10;
        }
    }
    return [params, cost, iterations];
}

// Parameters: background level and decay, then height, centre and width of each peak.
function spectrum(p, x) {
    let y = p[0] * math_exp(-p[1] * x);
    for (let k = 2; k < array_length(p); k = k + 3) {
        const u = (x - p[k + 1]) / p[k + 2];
        y = y + p[k] / (1 + u * u);
    }
    return y;
}

function parameters(choose) {
    const p = [choose(2, 4), choose(0.05, 0.15)];
    for (let k = 0; k < peaks; k = k + 1) {
        p[2 + 3 * k] = choose(3, 9);
        p[3 + 3 * k] = choose(3 * k + 1, 3 * k + 2);
        p[4 + 3 * k] = choose(0.3, 0.7);
    }
    return p;
}

const rounded = x => stringify(math_round(x * 10000) / 10000);
const positions = vector(samples, i => 3 * peaks * i / samples);
let total_cost = 0;
let total_iterations = 0;
let centre_error = 0;
let worst_error = 0;
for (let s = 0; s < spectra; s = s + 1) {
    const truth = parameters(uniform);
    const readings = vector(samples, i => spectrum(truth, positions[i]) + noise(0.1));
    const result = fit(spectrum, positions, readings, parameters((low, high) => (low + high) / 2));
    total_cost = total_cost + result[1];
    total_iterations = total_iterations + result[2];
    for (let k = 0; k < peaks; k = k + 1) {
        const miss = math_abs(result[0][3 + 3 * k] - truth[3 + 3 * k]);
        centre_error = centre_error + miss;
        worst_error = math_max(worst_error, miss);
    }
}
display("iterations: " + stringify(total_iterations));
display("rms residual: " + rounded(math_sqrt(total_cost / (spectra * samples))));
display("mean centre error: " + rounded(centre_error / (spectra * peaks)));
display("worst centre error: " + rounded(worst_error));
undefined;
