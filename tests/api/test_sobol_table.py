"""SciPy has its own copy of Joe and Kuo's table, and its own recurrence."""

import re

import numpy as np
import pytest
from scipy.stats import qmc

from tests.support.daemon import BUILD


@pytest.mark.plain
def test_direction_numbers_give_scipys_points():
    words = re.findall(r"0x\w+", (BUILD / "generated/sobol_directions.h").read_text())
    fractions = [int(f"{int(word, 16):032b}"[::-1], 2) / 2**32 for word in words]
    directions = np.reshape(fractions, (32, -1))
    for dimensions, bits in ((directions.shape[1], 9), (40, 16)):
        points = qmc.Sobol(dimensions, scramble=False).random_base2(bits)
        for bit in range(bits):  # in Gray-code order, this point is one direction alone
            assert np.array_equal(points[2**(bit + 1) - 1], directions[bit, :dimensions])
