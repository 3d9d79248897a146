"""What the terminal shows of `hpo live`: a bar for each class, a line for each decision where the
output is piped, or a line for each of a speller's symbols."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from hpo.live.events import Decision, Symbol
from hpo.metrics.symbols import as_text

_WIDTH = 40


def show_decisions(
    decisions: Iterable[Decision], classes: Sequence[str], *, with_commands: bool = False
) -> None:
    """Until the decisions end, or Ctrl-C. Then a summary."""
    console, counts = Console(highlight=False), Counter[str]()
    with Live(console=console, auto_refresh=False) as live, _messages_on(console):
        try:
            for decision in decisions:
                counts += _tally(decision, classes)
                if console.is_terminal:
                    if decision.command:  # it stays on the screen, above the bars
                        console.print(Text(_command_line(decision), "bold green"))
                    live.update(_bars(decision, classes, counts), refresh=True)
                else:
                    print(_decision_line(decision, classes), flush=True)
                    if decision.command:
                        print(_command_line(decision), flush=True)
        except KeyboardInterrupt:
            pass
    summary = "1 decision" if counts["decided"] == 1 else f"{counts['decided']} decisions"
    if counts["withheld"]:
        summary += f", and {counts['withheld']} withheld for lack of sound signal"
    if counts["labelled"]:
        summary += f". {_score(counts)}"
    if counts["artefacts"]:
        summary += f". {counts['artefacts']} had muscle or a loose electrode, and sent nothing"
    if with_commands:
        summary += f". {counts['commands']} {'command' if counts['commands'] == 1 else 'commands'}"
    print(f"{summary}.")


@contextmanager
def _messages_on(console: Console) -> Iterator[None]:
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
    counts = Counter(decided=1, labelled=int(bool(label)), right=int(is_right))
    return counts + Counter(commands=int(bool(decision.command)), artefacts=decision.is_artefact)


def _command_line(decision: Decision) -> str:
    return f"{decision.time:9.2f} s  Command: {decision.command}"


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
        table.add_row(Text(name), bar, share, "← cue" if is_cued else "")
    if decision.problem:
        return Group(table, Text(f"No decision. {decision.problem}", "yellow"))
    if decision.is_artefact:
        return Group(table, Text("Muscle or a loose electrode, so nothing is sent.", "yellow"))
    return Group(table, Text(f"{_score(counts)}." if counts["labelled"] else ""))


def _decision_line(decision: Decision, classes: Sequence[str]) -> str:
    if decision.problem:
        return f"{decision.time:9.2f} s  No decision. {decision.problem}"
    pairs = zip(classes, decision.probabilities, strict=True)
    line = f"{decision.time:9.2f} s  " + "  ".join(f"{name} {p:.3f}" for name, p in pairs)
    if decision.is_artefact:
        return f"{line}  (artefact)"
    return line + (f"  (cue: {decision.cue.label})" if decision.cue and decision.cue.label else "")


def show_symbols(outputs: Iterable[Decision | Symbol]) -> None:
    """Until they end, or Ctrl-C. Then a summary."""
    symbols: list[Symbol] = []
    text, problem = "", None
    with _messages_on(Console(highlight=False)), suppress(KeyboardInterrupt):
        for output in outputs:
            if isinstance(output, Symbol):
                symbols.append(output)
                text = as_text([symbol.name or "?" for symbol in symbols])
                print(f"{output.time:9.2f} s  {_symbol_line(output)}  {text[-40:]}", flush=True)
            elif output.problem != problem:
                problem = output.problem
                if problem:
                    print(f"{output.time:9.2f} s  Flashes are not decided. {problem}", flush=True)
    summary = f"Spelled {text}" if symbols else "No selection was completed"
    if are_right := [symbol.name == symbol.true for symbol in symbols if symbol.true]:
        summary += f". {sum(are_right)} of {len(are_right)} symbols were the attended ones"
    print(f"{summary}.")


def _symbol_line(symbol: Symbol) -> str:
    if symbol.name is None:
        return "No symbol, for lack of sound signal."
    attended = f", attended {symbol.true}" if symbol.true else ""
    return f"{symbol.name} (p {symbol.probability:.3f}, repetitions {symbol.n_rounds}{attended})"
