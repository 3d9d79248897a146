"""Open the saved decoder that a command is given."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hpo.decoder.decoder import Decoder


def open_decoder(path: Path, *, allow_code: bool) -> "Decoder":
    """Hides what the libraries print as they load. A user's model may be in the working folder."""
    from hpo.runs.log import chatter_to

    if allow_code:
        sys.path.insert(0, str(Path.cwd()))
    with chatter_to(Path(os.devnull)):
        from hpo.decoder.decoder import load_decoder

        return load_decoder(path, allow_code=allow_code)
