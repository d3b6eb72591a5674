/* Decimal text to the nearest double, whatever the locale. The text need not end in a NUL. */
#ifndef CALIBRATOR_SCAN_DECIMAL_H
#define CALIBRATOR_SCAN_DECIMAL_H

#include <float.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define IS_DIGIT(c) ((unsigned char)((c) - '0') < 10)
/* No point halfway between two doubles has more significant digits than this. */
#define DECISIVE_DIGITS 768

/* The digits of [p, end) times 10^exponent. strtod is given no decimal mark, so the locale has no say. */
static double round_slowly(const char *p, const char *end, long long exponent) {
    char digits[DECISIVE_DIGITS + 32];
    int count = 0, more = 0;
    for (; p < end; p++) {
        if (!IS_DIGIT(*p) || (count == 0 && *p == '0')) continue;
        if (count < DECISIVE_DIGITS) digits[count++] = *p;
        else exponent++, more |= *p != '0';
    }
    if (more) digits[count++] = '1', exponent--;
    snprintf(digits + count, 30, "e%lld", exponent);
    return strtod(digits, NULL);
}

/* mantissa times 10^exponent, where one operation on exact operands settles it (Clinger 1990); otherwise 0. */
static inline double round_quickly(uint64_t mantissa, long long exponent) {
    static const double tens[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
                                  1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    long long size = exponent < 0 ? -exponent : exponent;
    if (FLT_EVAL_METHOD == 0 && mantissa <= (1ULL << 53) && size <= 22)
        return exponent < 0 ? (double)mantissa / tens[size] : (double)mantissa * tens[size];
#if LDBL_MANT_DIG == 64 && defined(__x86_64__)
    if (size <= 27) {
        long double power = size > 22 ? (long double)tens[22] * tens[size - 22] : tens[size];
        long double wide = exponent < 0 ? mantissa / power : mantissa * power;
        uint64_t bits;
        memcpy(&bits, &wide, sizeof bits);
        /* Rounding a second time can only go wrong from exactly halfway. */
        if ((bits & 0x7FF) != 0x400) return (double)wide;
    }
#endif
    return 0;
}

/* Read the longest number at p, with `mark` before its decimals. Returns its end, or NULL where none starts. */
static inline const char *scan_decimal(const char *p, const char *end, char mark, double *value) {
    int negative = 0, marked = 0;
    uint64_t mantissa = 0;
    long long exponent = 0;
    if (p >= end) return NULL;
    if (*p == '\xE2' && end - p > 3 && memcmp(p, "\xE2\x88\x92", 3) == 0) negative = 1, p += 3; /* U+2212, minus */
    else negative = *p == '-', p += negative | (*p == '+'); /* Signs are too erratic to branch on. */

    const char *first = p;
    for (; p < end && IS_DIGIT(*p); p++) mantissa = mantissa * 10 + (*p - '0');
    long long whole = p - first;
    if (p < end && *p == mark)
        for (marked = 1, p++; p < end && IS_DIGIT(*p); p++, exponent--) mantissa = mantissa * 10 + (*p - '0');
    long long significant = whole - exponent;
    if (significant == 0) return NULL;
    /* Nineteen digits fit the mantissa, and zeros before them do no harm. */
    for (const char *q = first; significant > 19 && (*q == '0' || *q == mark); q++) significant -= *q == '0';

    const char *last = p;
    if (p < end) {
        int lettered = (*p | 32) == 'e' || (*p | 32) == 'd', down = 0, has_sign = 0;
        const char *q = p + lettered;
        if (q < end && (*q == '-' || *q == '+')) has_sign = 1, down = *q++ == '-';
        else if (lettered && end - q > 3 && memcmp(q, "\xE2\x88\x92", 3) == 0) down = 1, q += 3;
        const char *from = q;
        long long power = 0;
        for (; q < end && IS_DIGIT(*q); q++)
            if (power < 100000000000000LL) power = power * 10 + (*q - '0');
        /* Fortran drops the letter to make room for a third digit: 3.78-101. */
        if (lettered ? q > from : has_sign && marked && whole <= 1 && q - from == 3)
            p = q, exponent += down ? -power : power;
    }

    double size = 0;
    if (significant > 19 || (mantissa && (size = round_quickly(mantissa, exponent)) == 0))
        size = round_slowly(first, last, exponent);
    *value = size * (1 - 2 * negative);
    return p;
}

#endif
