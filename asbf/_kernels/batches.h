/* Batch: eight words of 32 bits, on the sets that have vectors.

   pick(batch, words) gives the words that eight indices name. lower and upper go word by word.
   flip(batch, x) moves word i to place i ^ x. mix(a, b, bit) has b at the places with that bit. */
#ifndef Batch
#define Batch NAMED(Batch)
#endif

#if ISA == ISA_NEON

typedef uint32x4x2_t Batch;
static inline Batch NAMED(load_batch)(const void *at) {
    return (Batch){{vld1q_u32(at), vld1q_u32((const uint32_t *)at + 4)}};
}
static inline void NAMED(store_batch)(void *at, Batch batch) {
    vst1q_u32(at, batch.val[0]), vst1q_u32((uint32_t *)at + 4, batch.val[1]);
}
static inline Batch NAMED(pick)(Batch batch, const uint32_t *words) {
    const uint8x16x2_t table = {
        {vreinterpretq_u8_u32(batch.val[0]), vreinterpretq_u8_u32(batch.val[1])}};
    for (int half = 0; half < 2; half++) {
        const uint32x4_t bytes = vld1q_u32(words + 4 * half) * 0x04040404 + 0x03020100;
        batch.val[half] = vreinterpretq_u32_u8(vqtbl2q_u8(table, vreinterpretq_u8_u32(bytes)));
    }
    return batch;
}
static inline Batch NAMED(lower)(Batch a, Batch b) {
    return (Batch){{vminq_u32(a.val[0], b.val[0]), vminq_u32(a.val[1], b.val[1])}};
}
static inline Batch NAMED(upper)(Batch a, Batch b) {
    return (Batch){{vmaxq_u32(a.val[0], b.val[0]), vmaxq_u32(a.val[1], b.val[1])}};
}
static ALWAYS_INLINE Batch NAMED(flip)(Batch a, const int x) {
    for (int half = 0; half < 2; half++) {
        if (x & 1) a.val[half] = vrev64q_u32(a.val[half]);
        if (x & 2) a.val[half] = vextq_u32(a.val[half], a.val[half], 2);
    }
    return x & 4 ? (Batch){{a.val[1], a.val[0]}} : a;
}
static ALWAYS_INLINE Batch NAMED(mix)(Batch a, Batch b, const int bit) {
    if (bit == 4) return (Batch){{a.val[0], b.val[1]}};
    const uint32x4_t has = {0, bit == 1 ? ~0u : 0, bit == 2 ? ~0u : 0, ~0u};
    return (Batch){{vbslq_u32(has, b.val[0], a.val[0]), vbslq_u32(has, b.val[1], a.val[1])}};
}

#elif ISA != ISA_PLAIN

typedef __m256i Batch;
TARGET static inline Batch NAMED(load_batch)(const void *at) { return _mm256_loadu_si256(at); }
TARGET static inline void NAMED(store_batch)(void *at, Batch a) { _mm256_storeu_si256(at, a); }
TARGET static inline Batch NAMED(pick)(Batch batch, const uint32_t *words) {
    return _mm256_permutevar8x32_epi32(batch, NAMED(load_batch)(words));
}
TARGET static inline Batch NAMED(lower)(Batch a, Batch b) { return _mm256_min_epu32(a, b); }
TARGET static inline Batch NAMED(upper)(Batch a, Batch b) { return _mm256_max_epu32(a, b); }
TARGET static ALWAYS_INLINE Batch NAMED(flip)(Batch a, const int x) {
    if (x & 4) a = _mm256_permute2x128_si256(a, a, 1);
    if (x % 4 == 3) return _mm256_shuffle_epi32(a, 0x1B);
    return x & 2 ? _mm256_shuffle_epi32(a, 0x4E) : x & 1 ? _mm256_shuffle_epi32(a, 0xB1) : a;
}
TARGET static ALWAYS_INLINE Batch NAMED(mix)(Batch a, Batch b, const int bit) {
    if (bit == 4) return _mm256_blend_epi32(a, b, 0xF0);
    return bit == 2 ? _mm256_blend_epi32(a, b, 0xCC) : _mm256_blend_epi32(a, b, 0xAA);
}

#endif
