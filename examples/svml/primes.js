// Infinite streams: the sieve of Eratosthenes.
function sieve(candidates) {
    const prime = head(candidates);
    return pair(prime,
                () => sieve(stream_filter(n => n % prime !== 0, stream_tail(candidates))));
}

const primes = sieve(integers_from(2));
display_list(eval_stream(primes, 10));
stream_ref(primes, 99);
