"""C for vectors of numbers: their type, moving them to and from rows, sine and cosine.

The last two are Taylor series in r, after the argument reduction x = kπ + r of Cody and Waite,
"Software Manual for the Elementary Functions", 1980.
"""

import math

from mpr_ros.codegen.compiler import VECTOR


def _each(form: str, separator: str = ", ", step: int = 1) -> str:
    """Return `form` for each lane i. The same lane of a second vector is j, and its pair is k."""
    lanes = range(0, VECTOR, step)
    return separator.join(form.format(i=i, j=i + VECTOR, k=i // 2) for i in lanes)


# A vector may hold one entry from each of several rows, which are `row0`, `row1`, … beyond `at`.
_MOVES = rf"""
#define VECTOR {VECTOR}
typedef double wide __attribute__((vector_size(8 * VECTOR), aligned(8), may_alias));
typedef double two __attribute__((vector_size(16), aligned(8), may_alias));
typedef unsigned long long bits __attribute__((vector_size(8 * VECTOR)));
#define INLINE __attribute__((always_inline)) static inline
#define UNROLLED(i, count) _Pragma("GCC unroll 6") for (int i = 0; i < count; ++i)
#define ALL(x) ((wide){{{_each("x")}}})
/* A compiler that knew these two values would work out every address for both beforehand. */
#define ROW(i, count) long row##i = i < count ? i * WIDTH : 0; if (i) __asm__("" : "+r"(row##i));
#define ROWS(count) {_each("ROW({i}, count)", " ")}
#define LOAD(at) ((wide){{{_each("(at)[row{i}]")}}})
#define STORE(at, a) {_each("(at)[row{i}] = a[{i}]")};
#ifdef __clang__
#define MIXED(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define MIXED(a, b, ...) __builtin_shuffle(a, b, (bits){{__VA_ARGS__}})
#endif
#define STORE_TWO(at, a, b) {{ \
  const wide pairs[2] = {{ \
    MIXED(a, b, {_each("{i}, {j}", step=2)}), MIXED(a, b, {_each("{i} + 1, {j} + 1", step=2)})}}; \
  {_each("*(two *)(at + row{i}) = ((two *)&pairs[{i} % 2])[{k}]")}; }}
"""


def _series(first: int) -> str:
    """Return C for Σ (−1)ⁱ qⁱ / (2i + first)!, to rounding for q ≤ (π/2)². qq is q²."""
    halves = []
    for start in (0, 1):
        terms = [repr(1 / math.factorial(2 * i + first)) for i in range(start, 11, 2)]
        halves.append(" + qq * (".join(terms) + ")" * (len(terms) - 1))
    return f"(({halves[0]}) - q * ({halves[1]}))"


# A call of the library's vector sine would spill every register, and only glibc on x86 has one.
# Adding `shift` leaves k in the last bits. π is in three parts, of which the first two are
# short enough for k times them to be exact.
_CIRCULAR = f"""
INLINE wide circular(wide x, int sine) {{
  const wide shift = ALL(0x1.8p52), turns = x * {1 / math.pi!r} + shift, k = turns - shift;
  const wide r = x - k * 0x1.921fb54p1 - k * 0x1.10b461p-29 - k * 0x1.a62633145c06ep-57;
  const wide q = r * r, qq = q * q;
  const wide value = sine ? r * {_series(1)} : {_series(0)};
  return (wide)((bits)value ^ (bits)turns << 63);
}}
"""
SOURCE = _MOVES + _CIRCULAR
