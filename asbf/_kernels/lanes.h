/* Lanes: eight doubles, held in whatever registers the instruction set has.

   larger(a, b) is a > b ? a : b, and if_above(a, b, c) is a > b ? c : 0, lane by lane. */
#ifndef Lanes
#define Lanes NAMED(Lanes)
#define load NAMED(load)
#define store NAMED(store)
#define fill NAMED(fill)
#define plus NAMED(plus)
#define minus NAMED(minus)
#define times NAMED(times)
#define over NAMED(over)
#define larger NAMED(larger)
#define if_above NAMED(if_above)
#define total NAMED(total)
#define largest NAMED(largest)
#endif

#if ISA == ISA_AVX512

typedef __m512d Lanes;
TARGET static inline Lanes load(const double *at) { return _mm512_loadu_pd(at); }
TARGET static inline void store(double *at, Lanes a) { _mm512_storeu_pd(at, a); }
TARGET static inline Lanes fill(double x) { return _mm512_set1_pd(x); }
TARGET static inline Lanes larger(Lanes a, Lanes b) { return _mm512_max_pd(a, b); }
TARGET static inline Lanes if_above(Lanes a, Lanes b, Lanes c) {
    return _mm512_maskz_mov_pd(_mm512_cmp_pd_mask(a, b, _CMP_GT_OQ), c);
}
#define LANEWISE(name, op) \
    TARGET static inline Lanes name(Lanes a, Lanes b) { return a op b; }

#elif ISA == ISA_AVX2

typedef struct { __m256d low, high; } Lanes;
TARGET static inline Lanes load(const double *at) {
    return (Lanes){_mm256_loadu_pd(at), _mm256_loadu_pd(at + 4)};
}
TARGET static inline void store(double *at, Lanes a) {
    _mm256_storeu_pd(at, a.low);
    _mm256_storeu_pd(at + 4, a.high);
}
TARGET static inline Lanes fill(double x) { return (Lanes){_mm256_set1_pd(x), _mm256_set1_pd(x)}; }
TARGET static inline Lanes larger(Lanes a, Lanes b) {
    return (Lanes){_mm256_max_pd(a.low, b.low), _mm256_max_pd(a.high, b.high)};
}
TARGET static inline Lanes if_above(Lanes a, Lanes b, Lanes c) {
    return (Lanes){_mm256_and_pd(_mm256_cmp_pd(a.low, b.low, _CMP_GT_OQ), c.low),
                   _mm256_and_pd(_mm256_cmp_pd(a.high, b.high, _CMP_GT_OQ), c.high)};
}
#define LANEWISE(name, op)                                \
    TARGET static inline Lanes name(Lanes a, Lanes b) {   \
        return (Lanes){a.low op b.low, a.high op b.high}; \
    }

#else

typedef struct { double lane[ASBF_LANES]; } Lanes;
static inline Lanes load(const double *at) {
    Lanes a;
    for (int i = 0; i < ASBF_LANES; i++) a.lane[i] = at[i];
    return a;
}
static inline void store(double *at, Lanes a) {
    for (int i = 0; i < ASBF_LANES; i++) at[i] = a.lane[i];
}
static inline Lanes fill(double x) {
    Lanes a;
    for (int i = 0; i < ASBF_LANES; i++) a.lane[i] = x;
    return a;
}
static inline Lanes larger(Lanes a, Lanes b) {
    for (int i = 0; i < ASBF_LANES; i++) a.lane[i] = a.lane[i] > b.lane[i] ? a.lane[i] : b.lane[i];
    return a;
}
static inline Lanes if_above(Lanes a, Lanes b, Lanes c) {
    for (int i = 0; i < ASBF_LANES; i++) c.lane[i] = a.lane[i] > b.lane[i] ? c.lane[i] : 0;
    return c;
}
#define LANEWISE(name, op)                                                       \
    static inline Lanes name(Lanes a, Lanes b) {                                 \
        for (int i = 0; i < ASBF_LANES; i++) a.lane[i] = a.lane[i] op b.lane[i]; \
        return a;                                                                \
    }

#endif

LANEWISE(plus, +)
LANEWISE(minus, -)
LANEWISE(times, *)
LANEWISE(over, /)
#undef LANEWISE

/* The sum of the lanes, by halves. */
TARGET static inline double total(Lanes a) {
#if ISA == ISA_PLAIN
    const double *x = a.lane;
    return ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]));
#else
#if ISA == ISA_AVX512
    const __m256d four = _mm512_castpd512_pd256(a) + _mm512_extractf64x4_pd(a, 1);
#else
    const __m256d four = a.low + a.high;
#endif
    const __m128d two = _mm256_castpd256_pd128(four) + _mm256_extractf128_pd(four, 1);
    return two[0] + two[1];
#endif
}

/* The largest lane. None may be NaN. */
TARGET static inline double largest(Lanes a) {
#if ISA == ISA_AVX512
    return _mm512_reduce_max_pd(a);
#elif ISA == ISA_AVX2
    const __m256d four = _mm256_max_pd(a.low, a.high);
    const __m128d two = _mm_max_pd(_mm256_castpd256_pd128(four), _mm256_extractf128_pd(four, 1));
    return two[0] > two[1] ? two[0] : two[1];
#else
    double x[ASBF_LANES];
    store(x, a);
    for (int i = 1; i < ASBF_LANES; i++) x[0] = x[i] > x[0] ? x[i] : x[0];
    return x[0];
#endif
}
