/* Ordering of keys, which hold a rank above a row; kernels.h has the contracts. */

#if ISA != ISA_PLAIN

/* One bit for each of eight keys. Plain loads beat the gather instruction, by a factor of two on
   processors whose microcode slows it down. */
TARGET static inline unsigned NAMED(read_sides)(const uint64_t *keys, const uint8_t *goes_left) {
    unsigned sides = 0;
    for (int i = 7; i >= 0; i--) sides = 2 * sides + goes_left[(uint32_t)keys[i]];
    return sides;
}

#endif

#if ISA == ISA_AVX512

TARGET static ptrdiff_t NAMED(partition)(const uint64_t *from, ptrdiff_t n,
                                         const uint8_t *goes_left, uint64_t *keys,
                                         uint64_t *spare) {
    uint64_t *left = keys, *right = spare;
    ptrdiff_t i = 0;
    for (; i + 8 < n; i += 8) {
        const __m512i batch = _mm512_loadu_si512(from + i);
        const unsigned sides = NAMED(read_sides)(from + i, goes_left);
        asbf_prefetch(from + i + 128);
        _mm512_storeu_si512(left, _mm512_maskz_compress_epi64(sides, batch));
        _mm512_storeu_si512(right, _mm512_maskz_compress_epi64(~sides, batch));
        left += __builtin_popcount(sides);
        right += 8 - __builtin_popcount(sides);
    }
    /* The last batch's right side goes straight to the end, behind those that wait in spare. */
    const unsigned present = (1u << (n - i)) - 1;
    const unsigned sides = NAMED(read_sides)(from + i, goes_left) & present;
    const __m512i batch = _mm512_loadu_si512(from + i);
    const ptrdiff_t n_waiting = right - spare;
    _mm512_mask_storeu_epi64(left, present, _mm512_maskz_compress_epi64(sides, batch));
    left += __builtin_popcount(sides);
    for (i = 0; i + 8 <= n_waiting; i += 8)
        _mm512_storeu_si512(left + i, _mm512_loadu_si512(spare + i));
    _mm512_mask_storeu_epi64(left + i, (1u << (n_waiting - i)) - 1, _mm512_loadu_si512(spare + i));
    _mm512_mask_storeu_epi64(left + n_waiting, present >> __builtin_popcount(sides),
                             _mm512_maskz_compress_epi64(~sides, batch));
    return left - keys;
}

#elif ISA != ISA_PLAIN

/* compress gives those of four keys whose bits are set, in order and followed by anything. */
#if ISA == ISA_AVX2

typedef __m256i NAMED(Four);
TARGET static inline __m256i NAMED(load_four)(const uint64_t *at) {
    return _mm256_loadu_si256((const __m256i *)at);
}
TARGET static inline void NAMED(store_four)(uint64_t *at, __m256i keys) {
    _mm256_storeu_si256((__m256i *)at, keys);
}
TARGET static inline __m256i NAMED(compress)(__m256i keys, unsigned bits) {
    static const int32_t halves[16][8] __attribute__((aligned(32))) = {
        {0, 1, 0, 1, 0, 1, 0, 1}, {0, 1, 0, 1, 0, 1, 0, 1}, {2, 3, 0, 1, 0, 1, 0, 1},
        {0, 1, 2, 3, 0, 1, 0, 1}, {4, 5, 0, 1, 0, 1, 0, 1}, {0, 1, 4, 5, 0, 1, 0, 1},
        {2, 3, 4, 5, 0, 1, 0, 1}, {0, 1, 2, 3, 4, 5, 0, 1}, {6, 7, 0, 1, 0, 1, 0, 1},
        {0, 1, 6, 7, 0, 1, 0, 1}, {2, 3, 6, 7, 0, 1, 0, 1}, {0, 1, 2, 3, 6, 7, 0, 1},
        {4, 5, 6, 7, 0, 1, 0, 1}, {0, 1, 4, 5, 6, 7, 0, 1}, {2, 3, 4, 5, 6, 7, 0, 1},
        {0, 1, 2, 3, 4, 5, 6, 7},
    };
    return _mm256_permutevar8x32_epi32(keys, _mm256_load_si256((const __m256i *)halves[bits]));
}

#else

typedef uint8x16x2_t NAMED(Four);
static inline uint8x16x2_t NAMED(load_four)(const uint64_t *at) {
    return (uint8x16x2_t){{vld1q_u8((const uint8_t *)at), vld1q_u8((const uint8_t *)(at + 2))}};
}
static inline void NAMED(store_four)(uint64_t *at, uint8x16x2_t keys) {
    vst1q_u8((uint8_t *)at, keys.val[0]), vst1q_u8((uint8_t *)(at + 2), keys.val[1]);
}
static inline uint8x16x2_t NAMED(compress)(uint8x16x2_t keys, unsigned bits) {
#define K(lane) (0x0706050403020100 + 0x0808080808080808 * (lane))
    static const uint64_t bytes[16][4] = {
        {0}, {K(0)}, {K(1)}, {K(0), K(1)},
        {K(2)}, {K(0), K(2)}, {K(1), K(2)}, {K(0), K(1), K(2)},
        {K(3)}, {K(0), K(3)}, {K(1), K(3)}, {K(0), K(1), K(3)},
        {K(2), K(3)}, {K(0), K(2), K(3)}, {K(1), K(2), K(3)}, {K(0), K(1), K(2), K(3)},
    };
#undef K
    const uint8x16x2_t places = NAMED(load_four)(bytes[bits]);
    return (uint8x16x2_t){{vqtbl2q_u8(keys, places.val[0]), vqtbl2q_u8(keys, places.val[1])}};
}

#endif

TARGET static ptrdiff_t NAMED(partition)(const uint64_t *from, ptrdiff_t n,
                                         const uint8_t *goes_left, uint64_t *keys,
                                         uint64_t *spare) {
    const NAMED(Four) after[2] = {NAMED(load_four)(keys + n), NAMED(load_four)(keys + n + 4)};
    uint64_t *left = keys, *right = spare;
    for (ptrdiff_t first = 0; first < n; first += 64) {
        /* The sides are read ahead of the stores, which some hosts do not let them overtake. */
        const ptrdiff_t size = n - first < 64 ? n - first : 64;
        uint64_t sides = 0;
        for (ptrdiff_t i = 0; i < size; i += 8) {
            asbf_prefetch(from + first + i + 128);
            sides |= (uint64_t)NAMED(read_sides)(from + first + i, goes_left) << i;
        }
        sides &= ~(uint64_t)0 >> (64 - size); /* Keys past the end go last of all. */
        for (ptrdiff_t i = 0; i < size; i += 4, sides >>= 4) {
            const NAMED(Four) batch = NAMED(load_four)(from + first + i);
            const int n_left = __builtin_popcount(sides & 15);
            NAMED(store_four)(left, NAMED(compress)(batch, sides & 15));
            NAMED(store_four)(right, NAMED(compress)(batch, ~sides & 15));
            left += n_left, right += 4 - n_left;
        }
    }
    for (ptrdiff_t i = 0; left + i < keys + n; i += 8) {
        NAMED(store_four)(left + i, NAMED(load_four)(spare + i));
        NAMED(store_four)(left + i + 4, NAMED(load_four)(spare + i + 4));
    }
    NAMED(store_four)(keys + n, after[0]), NAMED(store_four)(keys + n + 4, after[1]);
    return left - keys;
}

#else

TARGET static ptrdiff_t NAMED(partition)(const uint64_t *from, ptrdiff_t n,
                                         const uint8_t *goes_left, uint64_t *keys,
                                         uint64_t *spare) {
    ptrdiff_t n_left = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        /* Writing to both sides costs less than a branch that cannot be predicted. */
        const uint64_t key = from[i];
        const ptrdiff_t side = goes_left[(uint32_t)key];
        keys[n_left] = spare[i - n_left] = key;
        n_left += side;
    }
    memcpy(keys + n_left, spare, (size_t)(n - n_left) * sizeof *keys);
    return n_left;
}

#endif

/* Place each of at most 64 keys by counting those below it. Ranks are under least + 2^24. */
TARGET static void NAMED(sort_by_counting)(uint64_t *keys, ptrdiff_t n, uint32_t least) {
    int32_t tagged[64 + 16];
    uint64_t from[64];
    for (ptrdiff_t i = 0; i < n; i++) {
        from[i] = keys[i];
        tagged[i] = (int32_t)(((keys[i] >> 32) - least) << 7 | i);
    }
    memset(tagged + n, 0, 16 * sizeof *tagged);
    for (ptrdiff_t first = 0; first < n; first += 16) {
        int32_t below[16] = {0};
#if ISA == ISA_AVX512
        const __m512i batch = _mm512_loadu_si512(tagged + first);
        __m512i count = _mm512_setzero_si512();
        for (ptrdiff_t j = 0; j < n; j++) {
            const __mmask16 above = _mm512_cmpgt_epi32_mask(batch, _mm512_set1_epi32(tagged[j]));
            count = _mm512_mask_sub_epi32(count, above, count, _mm512_set1_epi32(-1));
        }
        _mm512_storeu_si512(below, count);
#else
        for (int i = 0; i < 16 && first + i < n; i++)
            for (ptrdiff_t j = 0; j < n; j++) below[i] += tagged[j] < tagged[first + i];
#endif
        for (int i = 0; i < 16 && first + i < n; i++) keys[below[i]] = from[first + i];
    }
}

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

TARGET static void NAMED(sort)(const uint32_t *rows, ptrdiff_t n, const uint32_t *ranks,
                               ptrdiff_t step, uint64_t *keys, uint64_t *spare) {
    uint32_t least = UINT32_MAX, most = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        if (i + 48 < n) asbf_prefetch(ranks + rows[i + 48] * step);
        const uint32_t rank = ranks[rows[i] * step];
        keys[i] = (uint64_t)rank << 32 | rows[i];
        least = rank < least ? rank : least;
        most = rank > most ? rank : most;
    }
    if (most <= least) return;
    if (n <= (WIDTH < 4 ? 32 : WIDTH < 8 ? 48 : 64) && most - least < 1u << 24) {
        NAMED(sort_by_counting)(keys, n, least);
        return;
    }
    int bits = 1;
    while (bits < 32 && (most - least) >> bits) bits++;
    const int widest = n < 1024 ? 9 : 11, passes = (bits + widest - 1) / widest;
    const int width = (bits + passes - 1) / passes;
    for (int pass = 0; pass < passes; pass++)
        NAMED(sort_by_digit)(pass % 2 ? spare : keys, n, least, pass * width, width,
                             pass % 2 ? keys : spare);
    if (passes % 2) memcpy(keys, spare, (size_t)n * sizeof *keys);
}
