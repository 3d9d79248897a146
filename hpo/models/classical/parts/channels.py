"""The channels over the cortex where a response is expected."""

import re

from hpo.data.recording.channels import channel_key
from hpo.models.interface import Shape

_REGIONS = {
    "motor": re.compile(r"(fc|c|cp|fcc|ccp)([1-6]h?|z)"),
    "posterior": re.compile(r"(p|po|o|i|ppo|poo|oi)(\d+h?|z)"),
}
# On a sparser cap, the other channels are needed to cancel noise.
_FEWEST = 8


def preferred(region: str, shape: Shape) -> tuple[int, ...]:
    """The region's channels if the cap has enough of them, and otherwise all."""
    pattern = _REGIONS.get(region)
    names = enumerate(shape.ch_names)
    found = tuple(i for i, name in names if pattern and pattern.fullmatch(channel_key(name)))
    return found if len(found) >= _FEWEST else tuple(range(shape.n_channels))
