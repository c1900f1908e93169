/* Ordering of keys, which hold a rank above a row; kernels.h has the contracts. */

TARGET static ptrdiff_t NAMED(partition)(uint64_t *keys, ptrdiff_t n, const uint8_t *goes_left,
                                         uint64_t *spare) {
    ptrdiff_t n_left = 0;
    /* The sides of 64 keys are read before any is moved. Where loads may not overtake stores, as
       on hosts that mitigate Spectre, mixing the two would run three times slower. */
    for (ptrdiff_t first = 0; first < n; first += 64) {
        const ptrdiff_t end = first + 64 < n ? first + 64 : n;
        uint64_t sides = 0;
#if ISA == ISA_AVX512 && !defined(NOGATHER)
        for (ptrdiff_t i = first; i < end; i += 8) {
            const __mmask8 present = end - i >= 8 ? 0xFF : (1u << (end - i)) - 1;
            const __m512i rows = _mm512_maskz_and_epi64(
                present, _mm512_maskz_loadu_epi64(present, keys + i), _mm512_set1_epi64(0xFFFFFFFF));
            const __m256i flags = _mm512_i64gather_epi32(rows, goes_left, 1);
            sides |= (uint64_t)_mm256_mask_test_epi32_mask(present, flags, _mm256_set1_epi32(1))
                     << (i - first);
        }
#else
        for (ptrdiff_t i = end - 1; i >= first; i--) sides = 2 * sides + goes_left[(uint32_t)keys[i]];
#endif
#if ISA == ISA_AVX512
        for (ptrdiff_t i = first; i < end; i += 8, sides >>= 8) {
            const __mmask8 present = end - i >= 8 ? 0xFF : (1u << (end - i)) - 1;
            const __mmask8 left = (__mmask8)sides;
            const __m512i batch = _mm512_maskz_loadu_epi64(present, keys + i);
            _mm512_mask_storeu_epi64(keys + n_left, present,
                                     _mm512_maskz_compress_epi64(left, batch));
            _mm512_storeu_si512(spare + (i - n_left), _mm512_maskz_compress_epi64(~left, batch));
            n_left += __builtin_popcount(left);
        }
#else
        for (ptrdiff_t i = first; i < end; i++, sides >>= 1) {
            /* Writing to both sides costs less than a branch that cannot be predicted. */
            const uint64_t key = keys[i];
            keys[n_left] = key;
            spare[i - n_left] = key;
            n_left += sides & 1;
        }
#endif
    }
    memcpy(keys + n_left, spare, (size_t)(n - n_left) * sizeof *keys);
    return n_left;
}

/* Place each of at most 128 keys by counting those below it. Ranks are under least + 2^24. */
TARGET static void NAMED(sort_by_counting)(const uint64_t *from, ptrdiff_t n, uint32_t least,
                                           uint64_t *to) {
    int32_t tagged[128];
    for (ptrdiff_t i = 0; i < n; i++) tagged[i] = (int32_t)(((from[i] >> 32) - least) << 7 | i);
    for (ptrdiff_t i = n; i % 16; i++) tagged[i] = 0;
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
        for (int i = 0; i < 16 && first + i < n; i++) to[below[i]] = from[first + i];
    }
}

/* One stable pass of a radix sort, on `width` bits of (rank - least) from `shift` up. */
TARGET static void NAMED(sort_by_digit)(const uint64_t *from, ptrdiff_t n, uint32_t least,
                                        int shift, int width, uint64_t *to) {
    uint32_t next[2048], start = 0;
    const uint32_t mask = (1u << width) - 1;
    memset(next, 0, sizeof *next << width);
    for (ptrdiff_t i = 0; i < n; i++) next[((from[i] >> 32) - least) >> shift & mask]++;
    for (uint32_t digit = 0; digit <= mask; digit++) {
        const uint32_t count = next[digit];
        next[digit] = start;
        start += count;
    }
    for (ptrdiff_t i = 0; i < n; i++)
        to[next[((from[i] >> 32) - least) >> shift & mask]++] = from[i];
}

TARGET static void NAMED(sort)(const uint32_t *rows, ptrdiff_t n, const uint32_t *ranks,
                               uint64_t *keys, uint64_t *spare) {
    uint32_t least = UINT32_MAX, most = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        const uint32_t rank = ranks[rows[i]];
        spare[i] = (uint64_t)rank << 32 | rows[i];
        least = rank < least ? rank : least;
        most = rank > most ? rank : most;
    }
    if (n <= 32 << ISA && most - least < 1u << 24) {
        NAMED(sort_by_counting)(spare, n, least, keys);
        return;
    }
    int bits = 1;
    while (bits < 32 && (most - least) >> bits) bits++;
    const int widest = n < 256 ? 7 : n < 2048 ? 9 : 11;
    const int passes = (bits + widest - 1) / widest, width = (bits + passes - 1) / passes;
    for (int pass = 0; pass < passes; pass++)
        NAMED(sort_by_digit)(pass % 2 ? keys : spare, n, least, pass * width, width,
                             pass % 2 ? spare : keys);
    if (passes % 2 == 0) memcpy(keys, spare, (size_t)n * sizeof *keys);
}
