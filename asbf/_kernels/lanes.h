/* Lanes: eight doubles, held in whatever registers the instruction set has. */
#ifndef Lanes
#define Lanes NAMED(Lanes)
#define load NAMED(load)
#define store NAMED(store)
#define fill NAMED(fill)
#define plus NAMED(plus)
#define minus NAMED(minus)
#define times NAMED(times)
#define total NAMED(total)
#endif

#if ISA == ISA_AVX512

typedef __m512d Lanes;
TARGET static inline Lanes load(const double *at) { return _mm512_loadu_pd(at); }
TARGET static inline void store(double *at, Lanes a) { _mm512_storeu_pd(at, a); }
TARGET static inline Lanes fill(double x) { return _mm512_set1_pd(x); }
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
#define LANEWISE(name, op)                                                       \
    static inline Lanes name(Lanes a, Lanes b) {                                 \
        for (int i = 0; i < ASBF_LANES; i++) a.lane[i] = a.lane[i] op b.lane[i]; \
        return a;                                                                \
    }

#endif

LANEWISE(plus, +)
LANEWISE(minus, -)
LANEWISE(times, *)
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
