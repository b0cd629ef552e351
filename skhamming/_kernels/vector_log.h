/* A logarithm that compilers can vectorise. */
#ifndef SKHAMMING_VECTOR_LOG_H
#define SKHAMMING_VECTOR_LOG_H

#include <stdint.h>
#include <string.h>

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
