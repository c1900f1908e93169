/* The inner loops, compiled once per instruction set and chosen at run time.

   Every set performs the same floating-point operations in the same order, so all give
   bit-identical results. Matrices are row-major, with a stride that is a multiple of LANES. */
#ifndef ASBF_KERNELS_H
#define ASBF_KERNELS_H

#include <stddef.h>
#include <stdint.h>

#define ASBF_LANES 8

#if defined(__GNUC__)
#define asbf_prefetch(address) __builtin_prefetch(address)
#else
#define asbf_prefetch(address) ((void)0)
#endif

#ifndef ASBF_CHECKED
#define ASBF_CHECKED 0
#endif

typedef struct {
    const char *name;

    /* Copy keys, those whose row has goes_left[row] == 1 first and each side in order; return the
       first side's count. from may be keys, and is followed by LANES readable keys of valid rows.
       spare holds n + LANES keys. */
    ptrdiff_t (*partition)(const uint64_t *from, ptrdiff_t n, const uint8_t *goes_left,
                           uint64_t *keys, uint64_t *spare);

    /* Write the keys of rows, stably sorted by ranks[row * step]. spare holds n keys. */
    void (*sort)(const uint32_t *rows, ptrdiff_t n, const uint32_t *ranks, ptrdiff_t step,
                 uint64_t *keys, uint64_t *spare);

    /* Subtract the weighted mean from each column and multiply each row by the root of its weight.
       weights may be NULL. A constant column becomes exactly zero. Return the total weight. */
    double (*center)(double *block, ptrdiff_t n, ptrdiff_t stride, const double *weights,
                     double *mean);

    /* Copy some rows of a table into a block of the same stride. */
    void (*gather)(const double *table, ptrdiff_t stride, const uint32_t *rows, ptrdiff_t n,
                   double *block);

    /* out[i] = (table[rows[i]] - mean) . slopes. If rows is NULL it counts from 0, and if mean is
       NULL it is zero. */
    void (*project)(const double *table, ptrdiff_t stride, const uint32_t *rows, ptrdiff_t n,
                    const double *mean, const double *slopes, double *out);

    /* out[j] = the sum of squares of column j. */
    void (*column_squares)(const double *block, ptrdiff_t n, ptrdiff_t stride, double *out);

    /* out += the sum of factors[i * step] * block[i]. */
    void (*combine)(const double *block, ptrdiff_t n, ptrdiff_t stride, const double *factors,
                    ptrdiff_t step, double *out);

    /* The first m rows of block'block, from the diagonal rightward, written or added to gram.
       gram has room for m rounded up to a multiple of 4 rows. */
    void (*gram)(const double *block, ptrdiff_t n, ptrdiff_t stride, ptrdiff_t m, int add,
                 double *gram);

    /* Solve a symmetric m x m system, given from the diagonal rightward and followed by n_sides
       right-hand columns. The system is overwritten. Solution s goes to out + s * out_stride.
       An unknown that rounding has made dependent on the earlier ones is set to zero. */
    void (*solve)(double *system, ptrdiff_t m, ptrdiff_t stride, ptrdiff_t n_sides, double *out,
                  ptrdiff_t out_stride);
} Kernels;

/* The kernel sets that this processor can run, slowest first; NULL past the last. */
const Kernels *asbf_kernel_set(int index);

#endif
