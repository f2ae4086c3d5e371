#include <stdint.h>
#include <stdio.h>

static uint32_t seed = 1;

static uint32_t next_random(void) { return (seed = seed * 1664525 + 1013904223) >> 16; }

static volatile uint32_t rounds = 12000000;
static uint32_t keys[64];

static uint32_t find(uint32_t x) {
    for (uint32_t i = 63; i; i--)
        if (keys[i] == x) return i;
    return 0;
}

static uint32_t place(uint32_t x) { return x < 100 ? find(x) + 1 : 0; }

int main(void) {
    for (int i = 0; i < 64; i++) keys[i] = next_random() & 127;
    uint32_t x = 0;
    for (uint32_t round = rounds; round; round--) x = x * 3 + place(round & 127);
    printf("%u\n", x);
}
