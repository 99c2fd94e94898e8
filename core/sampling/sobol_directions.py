"""Prints a C header of Sobol direction numbers, given Boost's sobol_table.hpp.

The polynomials and starting values are those of S. Joe and F. Y. Kuo, "Constructing Sobol
sequences with better two-dimensional projections", SIAM J. Sci. Comput. 30 (2008).
"""

import re
import sys
from pathlib import Path

BITS = 32


def read_array(source: str, name: str) -> list[int]:
    found = re.search(name + r"\[[^]]*\] = \{([^}]*)\}", source)
    if not found:
        sys.exit(f"the Sobol table has no array {name}")
    return [int(number) for number in re.findall(r"\d+", found.group(1))]


def extend(polynomial: int, start: list[int]) -> list[int]:
    """Continues the odd integers m[k] < 2^(k+1) by the polynomial's recurrence."""
    degree = polynomial.bit_length() - 1
    lags = [lag for lag in range(1, degree + 1) if polynomial >> (degree - lag) & 1]
    m = start[:degree]
    while len(m) < BITS:
        value = m[-degree]
        for lag in lags:
            value ^= m[-lag] << lag
        m.append(value)
    return m


def main() -> None:
    source = Path(sys.argv[1]).read_text(encoding="utf-8")
    polynomials = read_array(source, "sobol_a")
    starts = read_array(source, "sobol_minit")
    width = len(starts) // len(polynomials)
    dimensions = [[1] * BITS]
    for i, polynomial in enumerate(polynomials):
        dimensions.append(extend(polynomial, starts[i * width:(i + 1) * width]))

    print("/* Generated from the direction numbers of S. Joe and F. Y. Kuo (2008). */")
    print(f"enum {{ SOBOL_BITS = {BITS}, SOBOL_DIMENSIONS = {len(dimensions)} }};")
    print("/* The first binary digit of each fraction is its lowest bit. */")
    print("static const uint32_t sobol_directions[SOBOL_BITS][SOBOL_DIMENSIONS] = {")
    for k in range(BITS):
        mirrored = (int(f"{m[k]:0{k + 1}b}"[::-1], 2) for m in dimensions)
        print("{" + ",".join(map(hex, mirrored)) + "},")
    print("};")


if __name__ == "__main__":
    main()
