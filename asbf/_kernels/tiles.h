/* Prediction for rows in tiles, which hold LANES rows side by side; kernels.h has the contracts. */

#ifndef ASBF_STEPS
#define ASBF_STEPS
static ALWAYS_INLINE const Step *step_down(const Step *steps, const Step *step,
                                           const uint64_t *lane) {
    const uint32_t next = step->left + ((lane[step->place] & step->mask) > step->threshold);
    return steps + next;
}

/* The rows stay in general registers, so every set has this one. */
#if defined(__GNUC__) && !defined(__clang__)
__attribute__((optimize("no-tree-vectorize")))
#endif
static void descend_tiles(const Step *steps, ptrdiff_t n_sure_levels, const uint64_t *tile,
                          ptrdiff_t stride, ptrdiff_t n_tiles, uint32_t *leaves) {
    for (; n_tiles > 0; n_tiles--, tile += stride, leaves += ASBF_LANES) {
        const Step *at[ASBF_LANES];
        UNROLLED for (int i = 0; i < ASBF_LANES; i++) at[i] = steps;
        for (ptrdiff_t n_levels = n_sure_levels + 1;; n_levels = 3) {
            do {
                UNROLLED for (int i = 0; i < ASBF_LANES; i++)
                    at[i] = step_down(steps, at[i], tile + i);
            } while (--n_levels);
            uint64_t masks = 0;
            UNROLLED for (int i = 0; i < ASBF_LANES; i++) masks |= at[i]->mask;
            if (!masks) break;
        }
        UNROLLED for (int i = 0; i < ASBF_LANES; i++) leaves[i] = at[i]->left;
    }
}
#endif

/* The j-th number of WIDTH vectors. */
TARGET static ALWAYS_INLINE Vec NAMED(across)(const double *const *vectors, ptrdiff_t j) {
#if WIDTH == 1
    return vectors[0][j];
#elif WIDTH == 2
    return (Vec){vectors[0][j], vectors[1][j]};
#elif WIDTH == 4
    return (Vec){vectors[0][j], vectors[1][j], vectors[2][j], vectors[3][j]};
#else
    return (Vec){vectors[0][j], vectors[1][j], vectors[2][j], vectors[3][j],
                 vectors[4][j], vectors[5][j], vectors[6][j], vectors[7][j]};
#endif
}

/* The same for four numbers from the j-th on. */
TARGET static ALWAYS_INLINE void NAMED(four_across)(const double *const *vectors, ptrdiff_t j,
                                                    Vec *out) {
#if ISA == ISA_AVX2 || ISA == ISA_AVX512
    Vec pairs[2][2]; /* by half of the four numbers, and by the parity of the vector */
    for (int half = 0; half < 2; half++) {
        for (int odd = 0; odd < 2; odd++) {
#define PAIR(i) _mm_loadu_pd(vectors[i + odd] + j + 2 * half)
#define TWO_PAIRS(i) _mm256_insertf128_pd(_mm256_castpd128_pd256(PAIR(i)), PAIR(i + 2), 1)
#if ISA == ISA_AVX2
            pairs[half][odd] = TWO_PAIRS(0);
        }
        out[2 * half] = _mm256_unpacklo_pd(pairs[half][0], pairs[half][1]);
        out[2 * half + 1] = _mm256_unpackhi_pd(pairs[half][0], pairs[half][1]);
#else
            pairs[half][odd] = _mm512_insertf64x4(_mm512_castpd256_pd512(TWO_PAIRS(0)),
                                                  TWO_PAIRS(4), 1);
        }
        out[2 * half] = _mm512_unpacklo_pd(pairs[half][0], pairs[half][1]);
        out[2 * half + 1] = _mm512_unpackhi_pd(pairs[half][0], pairs[half][1]);
#endif
#undef PAIR
#undef TWO_PAIRS
    }
#else
    for (int k = 0; k < 4; k++) out[k] = NAMED(across)(vectors, j + k);
#endif
}

TARGET static void NAMED(dot_tile)(const double *tile, const int32_t *places, ptrdiff_t m,
                                   const double *const *slopes, double *out) {
    for (int lane = 0; lane < ASBF_LANES; lane += WIDTH, tile += WIDTH, slopes += WIDTH) {
        Vec sums[4] = {vec_fill(0), vec_fill(0), vec_fill(0), vec_fill(0)}, own[4];
        ptrdiff_t j = 0;
        for (; j + 4 <= m; j += 4) {
            NAMED(four_across)(slopes, j, own);
            for (int k = 0; k < 4; k++)
                sums[k] = sums[k] + vec_load(tile + places[j + k] * ASBF_LANES) * own[k];
        }
        for (; j < m; j++)
            sums[0] = sums[0] + vec_load(tile + places[j] * ASBF_LANES) * NAMED(across)(slopes, j);
        vec_store(out + lane, (sums[0] + sums[2]) + (sums[1] + sums[3]));
    }
}
