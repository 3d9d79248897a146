"""Seeds that do not depend on the order in which work is done."""

import numpy as np


def derive_seed(*parts: int | str) -> int:
    """A seed that depends on these parts alone."""
    numbers = [int.from_bytes(p.encode()) if isinstance(p, str) else p for p in parts]
    return int(np.random.SeedSequence([len(parts), *numbers]).generate_state(1)[0] >> 1)
