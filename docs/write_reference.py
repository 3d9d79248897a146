"""Write docs/reference/ from the code: the study's keys, the commands and the Python interface.

The pages are committed, so that they can be read without building the site. With --check, nothing
is written and a page that is out of date is an error.
"""

import inspect
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import typer
from numpydoc.docscrape import NumpyDocString

import hpo
from hpo.cli import app
from hpo.runs.files import TABLES
from hpo.study.keys import SECTIONS, as_yaml, keys_of


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    cells = ([" ".join(cell.split()).replace("|", "\\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def keys() -> Iterator[str]:
    yield "# Study keys"
    yield (
        "[The study file](../study.md) introduces the format. The hyperparameters in the last two "
        "tables can be tuned by any [space](../search-spaces.md), or pinned in `search.fixed`."
    )
    for title, section in SECTIONS.items():
        yield f"## {title}"
        rows = ([f"`{key.name}`", key.default, key.meaning] for key in keys_of(section))
        yield table(["Key", "Default", "Meaning"], rows)


def commands() -> Iterator[str]:
    yield "# Commands"
    yield (
        "`hpo COMMAND --help` prints the same in a terminal. The exit status is 0 when a command "
        "is done, 2 for bad input and 1 for anything else."
    )
    for name, command in sorted(typer.main.get_command(app).commands.items()):
        arguments = [_spelling(p) for p in command.params if p.param_type_name == "argument"]
        yield f"## `hpo {name}`"
        yield inspect.cleandoc(command.help)
        yield f"```text\n{' '.join(['hpo', name, *arguments])}\n```"
        rows = []
        for parameter in command.params:
            if not parameter.help:
                sys.exit(f"hpo {name} {parameter.opts[0]} has no help. Write one.")
            default = "" if parameter.default is False else as_yaml(parameter.default)
            rows.append([f"`{_spelling(parameter)}`", default, parameter.help.replace("<", "&lt;")])
        yield table(["Argument", "Default", "Meaning"], rows)


def _spelling(parameter: Any) -> str:
    if parameter.param_type_name == "option":
        return ", ".join([*parameter.opts, *parameter.secondary_opts])
    name = (parameter.metavar or parameter.name.upper()) + "..." * (parameter.nargs == -1)
    return name if parameter.required else f"[{name}]"


def api() -> Iterator[str]:
    yield "# Python interface"
    yield (
        "These names are the whole public interface, and every submodule of `hpo` is internal. "
        "[Python](../python.md) shows how they fit together."
    )
    yield (
        "The tests run each example after `import hpo` and `import numpy as np`, beside a "
        "simulated `study.yaml` and its finished run `results/study`. Its subject `S01` has three "
        "recordings, `day1_raw.fif` to `day3_raw.fif`. Each holds 20 trials of 2 s, of the classes "
        "`left` and `right`, on three channels at 128 Hz."
    )
    for name in sorted(hpo.__all__, key=_rank):
        yield f"## `hpo.{name}`"
        yield from _described(name, getattr(hpo, name))


def _rank(name: str) -> tuple[bool, bool]:
    """Functions come first, then classes, then errors."""
    public = getattr(hpo, name)
    return inspect.isclass(public), inspect.isclass(public) and issubclass(public, Exception)


def _described(name: str, public: Any) -> Iterator[str]:
    doc = NumpyDocString(inspect.getdoc(public).replace("``", "`"))
    if not inspect.isclass(public) or doc["Parameters"]:
        yield f"```python\n{_signature(name, public)}\n```"
    elif issubclass(public, Exception):
        yield f"A subclass of `{public.__base__.__name__}`."
    yield from ("\n".join(doc[part]) for part in ("Summary", "Extended Summary", "Notes"))
    members = _members(public) if inspect.isclass(public) else {}
    properties = [(n, "", [m.__doc__]) for n, m in members.items() if isinstance(m, property)]
    for part in ("Parameters", "Returns", "Raises", "Warns", "Attributes"):
        if entries := [*doc[part], *(properties if part == "Attributes" else ())]:
            yield f"**{part}**"
            yield "\n".join(_entry(*entry) for entry in entries)
    if doc["Examples"]:
        yield "\n".join(["```pycon", *doc["Examples"], "```"])
    for member_name, member in members.items():
        if inspect.isfunction(member):
            yield f"### `{name}.{member_name}`"
            yield from _described(member_name, member)


def _members(public: type) -> dict[str, Any]:
    """The documented methods and properties that hpo's own classes define."""
    ours = [base for base in reversed(public.__mro__) if base.__module__.startswith("hpo.")]
    return {
        name: member
        for base in ours
        for name, member in vars(base).items()
        if not name.startswith("_") and isinstance(member, property | type(_members))
        if member.__doc__ and "sklearn" not in getattr(member, "__module__", "")
    }


def _signature(name: str, public: Any) -> str:
    parameters = inspect.signature(public).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return textwrap.fill(f"{name}{inspect.Signature(bare)}", 80, subsequent_indent="    ")


def _entry(name: str, kind: str, description: list[str]) -> str:
    head = " ".join(filter(None, [name and f"`{name}`", kind and f"*{kind}*"]))
    return f"- {head}: {' '.join(' '.join(description).replace('``', '`').split())}"


def tables() -> Iterator[str]:
    yield "# Tables"
    yield (
        "Each is a file in the run folder, and a property of [`hpo.Run`](api.md#hporun). "
        "[Results](../report.md#the-tables) explains their columns."
    )
    rows = [f"| `{table.file}` | {table.description} |" for table in TABLES]
    yield "\n".join(["| File | Holds |", "|---|---|", *rows])


def main() -> None:
    for page in (keys, commands, api, tables):
        path = Path(__file__).with_name("reference") / f"{page.__name__}.md"
        parts = ["<!-- `make docs` writes this page from the code. -->", *filter(None, page())]
        text = "\n\n".join(parts) + "\n"
        if "--check" not in sys.argv:
            path.write_text(text, encoding="utf-8")
        elif path.read_text(encoding="utf-8") != text:
            sys.exit(f"docs/reference/{path.name} is out of date. Run `make docs` and commit it.")


if __name__ == "__main__":
    main()
