"""The formats that are read. To add one, write its reader in a file here, and give it a row.

A reader is `read(path, options) -> Recording`. It gives every column of events that the file has,
and knows nothing of a study's classes. `reading.read_recording` is the way in.
"""

import pkgutil
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from hpo.data.files.paths import TEXT_SUFFIXES
from hpo.data.notes import Kind, Note
from hpo.errors import InputError

ENDS_IN_ZEROS = Note(
    Kind.LEFT_OUT, "it ends in a block of zeros, as after a crash. What came before is read."
)
NO_COMPANIONS = "companions:no_companions"
# The files that such a format refers to are not known, so it is refused under a data root.
SAME_STEM = "companions:with_same_stem"


class Format(NamedTuple):
    """Functions are named as `module:function`, so that a library loads only when it is needed."""

    suffixes: tuple[str, ...]
    reader: str
    companions: str = NO_COMPANIONS  # gives the other files that the reader opens
    side_suffixes: tuple[str, ...] = ()  # of its companions, which are no recordings themselves
    recognises: str | None = None  # tells it by its content, where formats share a suffix
    is_folder: bool = False


_MNE = "mne_formats:read_with_mne"

# Where a folder holds one recording in several formats, `hpo init` takes the earliest here.
FORMATS = (
    Format((".fif", ".fif.gz"), "mne_formats:read_fif", "companions:of_fif", (".eve",)),
    Format((".edf", ".bdf"), "edf:read_edf"),
    Format((".gdf",), "mne_formats:read_gdf"),
    Format(
        (".vhdr", ".ahdr"),
        "mne_formats:read_brainvision",
        "companions:of_brainvision",
        (".vmrk", ".amrk"),
    ),
    Format((".set",), "eeglab:read_set", "companions:of_eeglab", (".fdt",)),
    Format((".xdf", ".xdfz", ".xdf.gz"), "xdf:read_xdf"),
    Format((".cnt",), "neuroscan:read_cnt"),
    Format((".cdt",), _MNE, SAME_STEM, (".dpa", ".dpo", ".cef", ".ceo")),
    Format((".dat",), "bci2000:read_bci2000", recognises="bci2000:is_bci2000"),
    Format((".dat",), "mne_formats:read_curry", SAME_STEM, (".rs3", ".dap")),
    Format((".raw",), "mne_formats:read_egi", SAME_STEM),
    Format((".nedf",), _MNE),
    Format((".lay", ".nxe", ".eeg", ".data", ".ns3"), _MNE, SAME_STEM, (".21e", ".pnt", ".log")),
    Format((".mff", ".ds", ".mefd"), _MNE, SAME_STEM, is_folder=True),
    Format((".mat",), "matlab:read_matlab"),
    Format((".npz", ".npy"), "arrays:read_numpy"),
    Format(TEXT_SUFFIXES, "headset:read_headset"),
)
# MNE is asked about any other suffix, since a later MNE may know it.
_UNKNOWN = Format((), _MNE, SAME_STEM)

SUFFIXES = tuple(
    dict.fromkeys(Path(f"name{suffix}").suffix for row in FORMATS for suffix in row.suffixes)
)
SIDE_SUFFIXES = tuple(suffix for row in FORMATS for suffix in row.side_suffixes)
MNE_FOLDERS = tuple(suffix for row in FORMATS if row.is_folder for suffix in row.suffixes)


def format_of(path: Path) -> Format:
    name = path.name.lower()
    for row in FORMATS:
        if name.endswith(row.suffixes) and (not row.recognises or function(row.recognises)(path)):
            return row
    return _UNKNOWN


def function(name: str) -> Callable[..., Any]:
    """The function that a row of `FORMATS` names."""
    named: Callable[..., Any] = pkgutil.resolve_name(f"{__name__}.{name}")
    return named


@contextmanager
def parsing(what: str) -> Iterator[None]:
    """A library's reader meets a damaged file with whichever error comes first."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, PermissionError):
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(
            f"it cannot be read as {what} ({detail}). It may be cut off or damaged: copy or "
            "export it again."
        ) from None
