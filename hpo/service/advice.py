"""The package's messages, for someone who has the page and no shell."""

import re
from pathlib import Path

_REWORDINGS = {
    r"A relative path starts at the study file's folder\.": (
        "It starts at the service's data root, so leave it out if the files' names do too."
    ),
    r"`hpo init FOLDER` writes [^.]*\.": "Choosing a folder of recordings drafts a study.",
    r"which runs only with --allow-code\. Add that flag if you trust it\.": (
        "which the service never runs. Choose a built-in model."
    ),
    r"If you trust the file, pass --allow-code \(.*?\)\.": "The service never runs such code.",
    r"Run `hpo validate [^`]*` first\.": "Let it finish first.",
    r", or use `hpo compare A B`\.": ", or compare the decoders of two runs.",
    r"`hpo calibrate` fits": "Calibrating fits",
    r"([Gg])ive another --out": r"\1ive the study a new run",
    r"(?:[Aa]dd|[Gg]ive) --sfreq\b": "Give the sampling rate",
    r"Add `sfreq:` \(in Hz\) under `data:`\.": "Give the sampling rate in Hz, as `data.sfreq`.",
    # Any other clause that leads with a command.
    r"; `hpo \w[^`]*`[^.]*\.": ".",
    r"(?<=\.) `hpo \w[^`]*`[^.]*\.": "",
}


def for_the_page(message: str, *folders: Path) -> str:
    """Without advice that takes a shell, and with the paths inside `folders` starting there."""
    for pattern, words in _REWORDINGS.items():
        message = re.sub(pattern, words, message)
    for folder in sorted(folders, reverse=True):  # one may lie inside the other
        if folder.name:
            message = re.sub(rf"(?<![\w./-]){re.escape(str(folder))}/", "", message)
    return message.encode(errors="replace").decode()
