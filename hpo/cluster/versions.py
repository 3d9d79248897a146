"""Whether a node has the same software as the driver."""

from collections.abc import Callable
from typing import Any

Versions = dict[str, str | None]

_LIBRARIES = ("tensorflow", "keras", "numpy", "scipy", "scikit-learn", "pyriemann", "mne")
# These matter only to a study with a PyTorch network.
TORCH = ("torch", "skorch", "braindecode")


def reader() -> Callable[[], Versions]:
    """A nested function is sent whole, so it runs on a node that has no hpo to import it from."""
    libraries = _LIBRARIES + TORCH

    def read_versions() -> Versions:
        from hashlib import sha256
        from importlib import metadata
        from pathlib import Path

        def installed(*names: str) -> str | None:
            return next((d.version for n in names for d in metadata.distributions(name=n)), None)

        try:
            hpo: Any = __import__("hpo")
            version, files = hpo.__version__, Path(hpo.__file__).parent.rglob("*.py")
        except (ImportError, AttributeError):
            return {"hpo": None}
        digests = sorted(sha256(b"".join(file.read_bytes().split())).digest() for file in files)
        packages = {name: installed(name, f"{name}-cpu") for name in libraries}
        return {"hpo": version, "source": sha256(b"".join(digests)).hexdigest()[:8], **packages}

    return read_versions


def mismatch(ours: Versions, theirs: Versions, *, with_torch: bool = False) -> str | None:
    """Completes "The node has …", with the cure. Libraries may differ by a patch release."""
    cure = "Install the same hpo on every node, with `-c constraints.txt`."
    if theirs["hpo"] != ours["hpo"]:
        return f"{_named('hpo', theirs)}, and this command is hpo {ours['hpo']}. {cure}"
    if theirs["source"] != ours["source"]:
        return f"hpo {ours['hpo']} with other source files than this command's. {cure}"
    compared = _LIBRARIES + TORCH if with_torch else _LIBRARIES
    differing = [
        name for name in compared if ours[name] and _minor(ours[name]) != _minor(theirs[name])
    ]
    if not differing:
        return None
    if set(differing) & set(TORCH):
        cure += " PyTorch's packages come with the extra `torch`."
    there, here = (", ".join(_named(name, side) for name in differing) for side in (theirs, ours))
    return f"{there}, and this command has {here}. {cure}"


def _named(name: str, versions: Versions) -> str:
    return f"{name} {versions[name]}" if versions[name] else f"no {name}"


def _minor(version: str | None) -> list[str]:
    return (version or "").split(".")[:2]
