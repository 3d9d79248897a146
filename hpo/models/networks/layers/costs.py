"""What a form of convolution costs on a CPU, in multiplications.

The cost follows from the shapes alone. Timing the forms would choose differently from one run to
the next, and since they round differently, a run could not be repeated.
"""

import math

# Copying one number, fitted to timings of both forms on 27 shapes from the built-in networks.
COPY = 25
USUAL_BATCH = 32
LANES = 8  # of the vector unit


def whole_vectors(n: int) -> int:
    return LANES * math.ceil(n / LANES)


def product(n_rows: float, inner: int, n_columns: int) -> float:
    return n_rows * inner * whole_vectors(n_columns)
