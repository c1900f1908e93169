/* Sorting of words by Batcher's bitonic network, which has no branch that depends on the words.

   Two sorted runs merge by ordering each word with its mirror image in the other run, and then
   with the word a half, a quarter, ... of a run away. Every step puts the lower word first, so the
   words past the end count as infinite and their steps are left out. */
#undef MOST_WORDS
#if ISA != ISA_PLAIN

#define MOST_WORDS 2048 /* Beyond these a radix sort is faster. */
#define EACH(i, n) UNROLLED for (int i = 0; i < (n); i++)

/* Order the words at places i and i ^ x. */
TARGET static ALWAYS_INLINE Batch NAMED(order_within)(Batch a, const int x) {
    const Batch b = NAMED(flip)(a, x);
    return NAMED(mix)(NAMED(lower)(a, b), NAMED(upper)(a, b), x & 4 ? 4 : x & 2 ? 2 : 1);
}

TARGET static ALWAYS_INLINE void NAMED(order_across)(Batch *first, Batch *second, const int x) {
    const Batch a = *first, b = NAMED(flip)(*second, x);
    /* Mirrored words need not be flipped back: the later steps sort either order. */
    *first = NAMED(lower)(a, b), *second = NAMED(upper)(a, b);
}

/* The last steps of a merge, in n batches: those from `reach` batches apart down. */
TARGET static ALWAYS_INLINE void NAMED(settle)(Batch *a, const int n, const int reach) {
    EACH(step, 3) EACH(i, n) {
        const int away = reach >> step;
        if (away && !(i & away)) NAMED(order_across)(a + i, a + i + away, 0);
    }
    EACH(step, 3) EACH(i, n) a[i] = NAMED(order_within)(a[i], 4 >> step);
}

/* Sort 1, 2, 4 or 8 batches in registers, or only finish their merge. */
TARGET static ALWAYS_INLINE void NAMED(sort_block)(uint32_t *words, const int n, const int merged) {
    static const int steps[] = {1, 3, 1, 7, 2, 1};
    Batch a[8];
    EACH(i, n) a[i] = NAMED(load_batch)(words + 8 * i);
    if (merged) NAMED(settle)(a, n, n / 2);
    if (!merged) EACH(step, 6) EACH(i, n) a[i] = NAMED(order_within)(a[i], steps[step]);
    EACH(level, 3) {
        const int run = 1 << level;
        if (merged || run >= n) break;
        EACH(i, n) if (!(i & run)) NAMED(order_across)(a + i, a + (i ^ (2 * run - 1)), 7);
        NAMED(settle)(a, n, run / 2);
    }
    EACH(i, n) NAMED(store_batch)(words + 8 * i, a[i]);
}

/* Order two blocks of 64 words, with the second one mirrored if x is 7. */
TARGET static ALWAYS_INLINE void NAMED(order_blocks)(uint32_t *first, uint32_t *second,
                                                     const int x) {
    EACH(i, 8) {
        Batch a = NAMED(load_batch)(first + 8 * i), b = NAMED(load_batch)(second + 8 * (i ^ x));
        NAMED(order_across)(&a, &b, x);
        NAMED(store_batch)(first + 8 * i, a), NAMED(store_batch)(second + 8 * (i ^ x), b);
    }
}

/* The words are followed by UINT32_MAX up to a whole block: of 8, 16 or 32, or a multiple of 64. */
TARGET static void NAMED(sort_words)(uint32_t *words, ptrdiff_t n) {
    if (n <= 8) return NAMED(sort_block)(words, 1, 0);
    if (n <= 16) return NAMED(sort_block)(words, 2, 0);
    if (n <= 32) return NAMED(sort_block)(words, 4, 0);
    for (ptrdiff_t i = 0; i < n; i += 64) NAMED(sort_block)(words + i, 8, 0);
    for (ptrdiff_t run = 64; run < n; run *= 2) {
        for (ptrdiff_t i = run; i < n; i = (i + 64) | run)
            NAMED(order_blocks)(words + (i ^ (2 * run - 64)), words + i, 7);
        for (ptrdiff_t away = run / 2; away >= 64; away /= 2)
            for (ptrdiff_t i = away; i < n; i = (i + 64) | away)
                NAMED(order_blocks)(words + i - away, words + i, 0);
        for (ptrdiff_t i = 0; i < n; i += 64) NAMED(sort_block)(words + i, 8, 1);
    }
}

#undef EACH

#else

#define MOST_WORDS 32

/* Place each word by counting those below it. */
static void NAMED(sort_words)(uint32_t *words, ptrdiff_t n) {
    uint32_t from[MOST_WORDS];
    memcpy(from, words, (size_t)n * sizeof *words);
    for (ptrdiff_t i = 0; i < n; i++) {
        uint32_t below = 0;
        for (ptrdiff_t j = 0; j < n; j++) below += from[j] < from[i];
        words[below] = from[i];
    }
}

#endif
