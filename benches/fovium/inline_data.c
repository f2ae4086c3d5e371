#include <stdint.h>
#include <stdio.h>

static uint32_t seed = 1;

static uint32_t next_random(void) { return (seed = seed * 1664525 + 1013904223) >> 16; }

static volatile uint32_t rounds = 20000000;
uint32_t primes[] = {2, 3, 5, 7, 11, 13, 17, 19};
uint8_t left[] = "\4left", right[] = "\11and right";

static uint32_t hash(uint32_t x, const uint8_t *counted) {
    for (int i = 1; i <= counted[0]; i++) x = x * 33 ^ counted[i];
    return x;
}

int main(void) {
    uint32_t x = 0;
    for (uint32_t round = rounds; round; round--) {
        x = hash(x, left);
        x = hash(x + primes[next_random() & 7], right);
    }
    printf("%u\n", x);
}
