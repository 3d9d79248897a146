"""Live decisions in the terminal: a bar for each class, or a line each where output is piped."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from hpo.live.events import Decision

_WIDTH = 40


def show(decisions: Iterable[Decision], classes: Sequence[str]) -> None:
    """Until the decisions end, or Ctrl-C. Then a summary."""
    console, counts = Console(highlight=False), Counter[str]()
    with Live(console=console, auto_refresh=False) as live, messages_on(console):
        try:
            for decision in decisions:
                counts += _tally(decision, classes)
                if console.is_terminal:
                    live.update(_bars(decision, classes, counts), refresh=True)
                else:
                    print(_line(decision, classes), flush=True)
        except KeyboardInterrupt:
            pass
    summary = f"{counts['decided']} decision{'s' * (counts['decided'] != 1)}"
    if counts["withheld"]:
        summary += f", and {counts['withheld']} withheld for lack of sound signal"
    if counts["labelled"]:
        summary += f". {_score(counts)}"
    print(f"{summary}.")


@contextmanager
def messages_on(console: Console) -> Iterator[None]:
    """In a terminal, messages scroll above the bars. Elsewhere they go to standard error."""

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            target = console if console.is_terminal else Console(stderr=True)
            target.print(Text(record.getMessage()), soft_wrap=True)

    log, handler = logging.getLogger("hpo"), Handler()
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


def _tally(decision: Decision, classes: Sequence[str]) -> Counter[str]:
    if decision.problem:
        return Counter(withheld=1)
    label = decision.cue and decision.cue.label
    is_right = label == classes[int(decision.probabilities.argmax())]
    return Counter(decided=1, labelled=int(bool(label)), right=int(is_right))


def _score(counts: Counter[str]) -> str:
    share = counts["right"] / counts["labelled"]
    return f"{counts['right']} of {counts['labelled']} matched the cue ({share:.0%})"


def _bars(decision: Decision, classes: Sequence[str], counts: Counter[str]) -> Group:
    table = Table.grid(padding=(0, 2))
    leader = None if decision.problem else decision.probabilities.argmax()
    for index, (name, p) in enumerate(zip(classes, decision.probabilities, strict=True)):
        filled = 0 if decision.problem else round(p * _WIDTH)
        bar = Text.assemble(("█" * filled, "green" if index == leader else "blue"))
        bar.append("·" * (_WIDTH - filled), "dim")
        is_cued = decision.cue is not None and decision.cue.label == name
        share = "" if decision.problem else f"{p:4.0%}"
        table.add_row(Text(name), bar, share, "← cue" * is_cued)
    if decision.problem:
        return Group(table, Text(f"No decision. {decision.problem}", "yellow"))
    return Group(table, Text(f"{_score(counts)}." if counts["labelled"] else ""))


def _line(decision: Decision, classes: Sequence[str]) -> str:
    if decision.problem:
        return f"{decision.time:9.2f} s  No decision. {decision.problem}"
    pairs = zip(classes, decision.probabilities, strict=True)
    line = f"{decision.time:9.2f} s  " + "  ".join(f"{name} {p:.3f}" for name, p in pairs)
    return line + (f"  (cue: {decision.cue.label})" if decision.cue and decision.cue.label else "")
