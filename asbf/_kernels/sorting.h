/* Sorting of keys, which hold a rank above a row; kernels.h has the contract. */

#ifndef ASBF_BIT_LENGTH
#define ASBF_BIT_LENGTH
static inline int bit_length(uint32_t x) {
#if defined(__GNUC__) || defined(__clang__)
    return 63 - __builtin_clzll(2 * (uint64_t)x + 1);
#else
    int bits = 0;
    for (; x; x >>= 1) bits++;
    return bits;
#endif
}
#endif

/* One stable pass of a radix sort, on `width` bits of (rank - least) from `shift` up. */
TARGET static void NAMED(sort_by_digit)(const uint64_t *from, ptrdiff_t n, uint32_t least,
                                        int shift, int width, uint64_t *to) {
    /* Loads come in batches ahead of the stores, which some hosts do not let them overtake. */
    enum { BATCH = 8 };
    uint32_t next[2048], start = 0;
    const uint32_t mask = (1u << width) - 1;
    const ptrdiff_t whole = n - n % BATCH;
#define DIGIT(i) (((uint32_t)(from[i] >> 32) - least) >> shift & mask)
    memset(next, 0, sizeof *next << width);
    for (ptrdiff_t i = 0; i < whole; i += BATCH) {
        uint32_t places[BATCH];
        for (int b = 0; b < BATCH; b++) places[b] = DIGIT(i + b);
        for (int b = 0; b < BATCH; b++) next[places[b]]++;
    }
    for (ptrdiff_t i = whole; i < n; i++) next[DIGIT(i)]++;
    for (uint32_t digit = 0; digit <= mask; digit++) {
        const uint32_t count = next[digit];
        next[digit] = start;
        start += count;
    }
    for (ptrdiff_t i = 0; i < whole; i += BATCH) {
        uint32_t places[BATCH];
        for (int b = 0; b < BATCH; b++) places[b] = DIGIT(i + b);
        for (int b = 0; b < BATCH; b++) places[b] = next[places[b]]++;
        for (int b = 0; b < BATCH; b++) to[places[b]] = from[i + b];
    }
    for (ptrdiff_t i = whole; i < n; i++) to[next[DIGIT(i)]++] = from[i];
#undef DIGIT
}

/* Sort words that hold a rank above its place in the list. Return 0 if the bits in which the ranks
   differ do not fit there. */
TARGET static int NAMED(sort_short)(const uint32_t *rows, uint32_t n, const uint32_t *ranks,
                                    ptrdiff_t step, uint64_t *keys) {
    const uint32_t first = ranks[rows[0] * step], last = n - 1;
    const int shift = bit_length(last);
    uint32_t words[MOST_WORDS + 64], changes = 0, end = 0;
#if ISA == ISA_PLAIN
    for (; end < n; end++) {
        const uint32_t rank = ranks[rows[end] * step];
        changes |= rank ^ first, words[end] = rank << shift | end;
    }
#else
    /* Whole batches are stored, since a load of one would have to wait for eight single words. */
    typedef uint32_t Eight __attribute__((vector_size(32)));
    Eight places = {0, 1, 2, 3, 4, 5, 6, 7}, changed = {0};
#define TAKE(AT)                                                                           \
    Eight batch = {AT(0), AT(1), AT(2), AT(3), AT(4), AT(5), AT(6), AT(7)};                \
    changed |= batch ^ first, batch = batch << shift | places | (Eight)(places > last);    \
    memcpy(words + end, &batch, sizeof batch), end += 8, places += 8;
#define WITHIN(i) ranks[(rows + end)[i] * step]
#define UP_TO_LAST(i) ranks[rows[end + i < last ? end + i : last] * step]
    while (end + 8 < n) { TAKE(WITHIN) }
    TAKE(UP_TO_LAST)
#undef TAKE
#undef WITHIN
#undef UP_TO_LAST
    for (int i = 0; i < 8; i++) changes |= changed[i];
    for (int i = 0; i < 56; i++) (words + end)[i] = UINT32_MAX;
#endif
    if (changes > UINT32_MAX >> shift) return 0;
    if (changes) NAMED(sort_words)(words, n);
    const uint32_t common = first & ~(UINT32_MAX >> shift), mask = (1u << shift) - 1;
    for (ptrdiff_t i = 0; i < n; i++)
        keys[i] = (uint64_t)(common | words[i] >> shift) << 32 | rows[words[i] & mask];
    return 1;
}

TARGET static void NAMED(sort)(const uint32_t *rows, ptrdiff_t n, const uint32_t *ranks,
                               ptrdiff_t step, uint64_t *keys, uint64_t *spare) {
    if (n == 0) return;
    if (n <= MOST_WORDS && NAMED(sort_short)(rows, (uint32_t)n, ranks, step, keys)) return;
    uint32_t least = UINT32_MAX, most = 0;
    for (ptrdiff_t i = 0; i < n; i++) keys[i] = (uint64_t)ranks[rows[i] * step] << 32 | rows[i];
    for (ptrdiff_t i = 0; i < n; i++) {
        const uint32_t rank = (uint32_t)(keys[i] >> 32);
        least = rank < least ? rank : least, most = rank > most ? rank : most;
    }
    if (most == least) return;
    const int bits = bit_length(most - least), widest = n < 1024 ? 9 : 11;
    const int passes = (bits + widest - 1) / widest, width = (bits + passes - 1) / passes;
    for (int pass = 0; pass < passes; pass++)
        NAMED(sort_by_digit)(pass % 2 ? spare : keys, n, least, pass * width, width,
                             pass % 2 ? keys : spare);
    if (passes % 2) memcpy(keys, spare, (size_t)n * sizeof *keys);
}
