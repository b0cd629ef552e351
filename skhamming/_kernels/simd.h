/* Run-time choice of AVX, and an exponential and a logarithm that compilers can vectorise. */
#ifndef SKHAMMING_SIMD_H
#define SKHAMMING_SIMD_H

#include <stdint.h>
#include <string.h>

/* A function that returns SKH_HOT is compiled twice, and the loader picks one for the CPU.
   SKH_WIDE adds a version for AVX-512, which pays only in loops over hundreds of numbers, unless
   SKHAMMING_NO_AVX512 is defined. This needs GCC or Clang 15, and glibc's indirect functions;
   elsewhere there is only the portable version. Clang 14 accepts the attribute, but a function that
   is called above its definition then loses its arguments. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__has_attribute) \
    && !(defined(__clang__) && __clang_major__ < 15) && !defined(SKHAMMING_PORTABLE)
#if __has_attribute(target_clones)
#define SKH_CLONES
#endif
#endif

#if defined(SKH_CLONES) && defined(__clang__)
#undef CYTHON_INLINE /* Cython adds the attribute "unused", which Clang refuses on a clone */
#define CYTHON_INLINE inline
#endif

#ifdef SKH_CLONES
#define SKH_HOT __attribute__((target_clones("avx2", "default"))) void
#define SKH_USES_AVX2 (__builtin_cpu_supports("avx2") != 0)
#else
#define SKH_HOT void
#define SKH_USES_AVX2 0
#endif

#if defined(SKH_CLONES) && !defined(SKHAMMING_NO_AVX512)
#define SKH_WIDE __attribute__((target_clones("avx512f", "avx2", "default"))) void
#else
#define SKH_WIDE SKH_HOT
#endif

/* The return type of a helper too long for the compiler to copy into those versions unasked. */
#ifdef __GNUC__
#define SKH_INLINED __attribute__((always_inline)) void
#else
#define SKH_INLINED void
#endif

/* exp(x) for x <= 709, to a relative error below 1e-15. It is zero below -708, so that it
   never returns a subnormal. With x = n log 2 + r, it is 2^n times a polynomial in r. */
static inline double skh_exp(double x)
{
    const double shift = 6755399441055744.0; /* 1.5 * 2^52: adding it rounds to an integer */
    double bounded = x < -708.0 ? -708.0 : x;
    double shifted = bounded * 1.4426950408889634 + shift;
    double n = shifted - shift;
    double r = (bounded - n * 6.93147180369123816490e-01) - n * 1.90821492927058770002e-10;
    double r2 = r * r, r4 = r2 * r2;
    double low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
    double mid = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
    double high = (1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600);
    double power;
    uint64_t bits;
    memcpy(&bits, &shifted, sizeof bits);
    bits = (bits + 1023) << 52;
    memcpy(&power, &bits, sizeof power);
    power *= 1.0 + (r + r2 * (low + r4 * (mid + r4 * high)));
    return x < -708.0 ? 0.0 : power;
}

/* log(x) for positive normal x, to an error of about 1e-15; infinity gives about 710. With
   x = 2^n m and m near one, it is n log 2 plus a series in s = (m - 1) / (m + 1). */
static inline double skh_log(double x)
{
    const uint64_t root_half = 0x3fe6a09e667f3bcdULL, one = 0x3ff0000000000000ULL;
    uint64_t bits, exponent;
    double m, n, s, z, z2, z4, series;
    memcpy(&bits, &x, sizeof bits);
    bits += one - root_half;
    exponent = (bits >> 52) | 0x4330000000000000ULL; /* the double 2^52 + biased exponent */
    bits = (bits & 0x000fffffffffffffULL) + root_half;
    memcpy(&n, &exponent, sizeof n);
    memcpy(&m, &bits, sizeof m);
    s = (m - 1.0) / (m + 1.0);
    z = s * s;
    z2 = z * z;
    z4 = z2 * z2;
    series = ((2.0 / 3 + z * (2.0 / 5)) + z2 * (2.0 / 7 + z * (2.0 / 9)))
        + z4 * ((2.0 / 11 + z * (2.0 / 13)) + z2 * (2.0 / 15 + z * (2.0 / 17)));
    return (n - (4503599627370496.0 + 1023.0)) * 0.6931471805599453 + s * (2.0 + z * series);
}

#endif
