"""A live speller in the terminal: a line for each symbol, with the text so far."""

from collections.abc import Iterable
from contextlib import suppress

from rich.console import Console

from hpo.cli.bars import messages_on
from hpo.live.events import Decision, Symbol
from hpo.metrics.symbols import as_text


def show_symbols(found: Iterable[Decision | Symbol]) -> None:
    """Until they end, or Ctrl-C. Then a summary."""
    symbols: list[Symbol] = []
    text, problem = "", None
    with messages_on(Console(highlight=False)), suppress(KeyboardInterrupt):
        for each in found:
            if isinstance(each, Symbol):
                symbols.append(each)
                text = as_text([symbol.name or "?" for symbol in symbols])
                print(f"{each.time:9.2f} s  {_line(each)}  {text[-40:]}", flush=True)
            elif each.problem != problem and (problem := each.problem):
                print(f"{each.time:9.2f} s  Flashes are not decided. {problem}", flush=True)
    summary = f"Spelled {text}" if symbols else "No selection was completed"
    if known := [symbol.name == symbol.true for symbol in symbols if symbol.true]:
        summary += f". {sum(known)} of {len(known)} symbols were the attended ones"
    print(f"{summary}.")


def _line(symbol: Symbol) -> str:
    if symbol.name is None:
        return "No symbol, for lack of sound signal."
    attended = f", attended {symbol.true}" if symbol.true else ""
    return f"{symbol.name} (p {symbol.probability:.3f}, repetitions {symbol.n_rounds}{attended})"
