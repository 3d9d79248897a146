"""Decode a signal as it is recorded."""

import logging
import math
import os
import warnings
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Annotated, Any

import typer

from hpo.cli.files import check_inputs, check_output, open_decoder
from hpo.errors import InputError, RunError

app = typer.Typer()

_USUAL_STEP = 0.1


@app.command()
def live(
    decoder: Annotated[Path, typer.Argument(help="models/<search>.hpo or .keras of a run.")],
    replay: Annotated[
        Path | None, typer.Option(help="Play this recording instead of reading a stream.")
    ] = None,
    stream: Annotated[
        str | None,
        typer.Option(help="The EEG stream's name or ID. Default: the only one of type EEG."),
    ] = None,
    markers: Annotated[
        str | None,
        typer.Option(help="A marker stream's name or ID. Decide once for each of its cues."),
    ] = None,
    cue: Annotated[
        list[str] | None,
        typer.Option(help="A marker that starts a trial; may be repeated. Default: the study's."),
    ] = None,
    step: Annotated[
        float | None,
        typer.Option(help="Decide every this many seconds. Default: at each cue, or else 0.1."),
    ] = None,
    channels: Annotated[
        str | None, typer.Option(help="The stream's channels in order, such as C3,Cz,C4.")
    ] = None,
    name: Annotated[str, typer.Option(help="The name of the stream that is published.")] = "hpo",
    publish: Annotated[bool, typer.Option(help="Publish the probabilities over LSL.")] = True,
    speed: Annotated[
        float, typer.Option(help="Replay this many times faster; 0 is as fast as possible.")
    ] = 1,
    duration: Annotated[
        float | None, typer.Option(help="Stop after this many seconds of signal.")
    ] = None,
    calibrate: Annotated[
        int | None,
        typer.Option(help="Calibrate on the first this many cued trials of each class, and go on."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            help="The calibrated decoder's file. Default: <decoder>-calibrated.hpo, here."
        ),
    ] = None,
    stop_at: Annotated[
        float | None,
        typer.Option(help="Give a speller's symbol early, once it is this probable, such as 0.99."),
    ] = None,
    false_per_minute: Annotated[
        float | None,
        typer.Option(
            help="A self-paced decoder's false commands a minute. Default: the study's rate."
        ),
    ] = None,
    allow_code: Annotated[
        bool, typer.Option("--allow-code", help="Import the user's model that the decoder names.")
    ] = False,
) -> None:
    """Decode an EEG stream from Lab Streaming Layer, and show and publish the probabilities.

    A self-paced decoder also sends commands.
    """
    check_inputs(decoder, replay)
    if out is not None:
        check_output(out, decoder, replay)
    for flag, seconds in (("--step", step), ("--duration", duration)):
        if seconds is not None and not 0 < seconds < math.inf:
            raise InputError(f"{flag} should be a number of seconds above 0; got {seconds:g}.")
    if not speed >= 0:
        raise InputError(f"--speed should be 0 or more; got {speed:g}.")
    if speed != 1 and not replay:
        raise InputError("--speed is the pace of a recording. Add --replay.")
    if replay and (stream or markers or cue or channels):
        raise InputError(
            "--replay takes signal, cues and channels from the file. Drop --stream, --markers, "
            "--cue and --channels."
        )
    if markers and step:
        raise InputError("--markers decides at cues, and --step at a steady rate. Choose one.")
    if cue and not markers:
        raise InputError("--cue picks markers from a stream. Name that stream with --markers.")
    if calibrate is not None and calibrate < 1:
        raise InputError(f"--calibrate should be at least 1; got {calibrate}.")
    if calibrate and (step or not (markers or replay)):
        raise InputError(
            "--calibrate needs a trial at each cue. Give --markers or --replay, and no --step."
        )
    if out and not calibrate:
        raise InputError("--out names the calibrated decoder. Add --calibrate.")
    if stop_at is not None and not 0 < stop_at < 1:
        raise InputError(f"--stop-at should be a probability between 0 and 1; got {stop_at}.")
    if not name:
        raise InputError("--name is empty. Give the published stream a name.")

    from hpo.cli.live_display import show_decisions, show_symbols
    from hpo.data.files.beside import advice_on_missing_events
    from hpo.live import lsl
    from hpo.live.calibration import LiveCalibration
    from hpo.live.loop import decisions, symbols
    from hpo.live.replay import Replay
    from hpo.live.spelling import Spelling
    from hpo.runs.log import chatter_to

    if not replay:
        lsl.library()
    loaded = open_decoder(decoder, allow_code=allow_code)
    from hpo.decoder.commands.rule import NO_THRESHOLD, STEP
    from hpo.decoder.decoder import at_rate, pipeline_of, sends_commands

    loaded = at_rate(loaded, false_per_minute)
    pipeline, log = pipeline_of(loaded), logging.getLogger("hpo")
    speller = pipeline.reading.speller if (markers or replay) and not step else None
    if stop_at and not speller:
        raise InputError("--stop-at needs a speller's decoder, and --markers or --replay.")
    if speller and markers and (calibrate or cue):
        raise InputError(
            "A speller's markers say only what flashed. Drop --cue and --calibrate; to calibrate, "
            "record a few selections and give them to `hpo calibrate`."
        )
    if pipeline.pacing:
        _check_self_paced(step not in (None, STEP), bool(markers), bool(calibrate))
        step = STEP
        if not sends_commands(loaded):
            log.warning(NO_THRESHOLD)
    marked = "commands" if sends_commands(loaded) else "symbols" if speller else None
    if loaded.about:
        log.warning(loaded.about)
    calibration = (
        LiveCalibration(loaded, calibrate, out or _unused_name(decoder)) if calibrate else None
    )

    def run() -> Iterator[Any]:
        if replay:
            recording = Replay(replay, pipeline)
            events, has_cues = recording.events(speed, duration), bool(recording.cues)
        else:
            ch_names = [channel.strip() for channel in channels.split(",")] if channels else []
            with chatter_to(Path(os.devnull)):
                receiver = lsl.Receiver(
                    pipeline, stream, markers, cues=cue or (), ch_names=ch_names
                )
            events, has_cues = receiver.events(duration), bool(markers)
        if calibrate and replay and not any(recorded_cue.label for recorded_cue in recording.cues):
            raise InputError(
                f"{replay} has no cue of the decoder's classes to calibrate on. "
                f"{advice_on_missing_events(replay)}`hpo inspect` shows a file's codes."
            )
        pace, publisher = step or (None if has_cues else _USUAL_STEP), None
        if publish:
            try:
                with chatter_to(Path(os.devnull)):
                    publisher = lsl.Publisher(name, loaded.classes, pace, markers=marked)
                beside = f", and the {marked} as '{name}-{marked}'" if marked else ""
                log.warning(f"Publishing the probabilities as the LSL stream '{name}'{beside}.")
            except InputError as error:
                log.warning(f"The probabilities are not published. {error}")
        outputs: Iterator[Any] = decisions(loaded, events, pace, calibration)
        if speller:
            outputs = symbols(
                loaded, events, Spelling(speller, loaded.classes, stop_at), calibration
            )
        for decision in outputs:
            if publisher:
                publisher.publish(decision, is_live=not replay)
            yield decision

    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: log.warning(str(message))
        if speller:
            show_symbols(run())
        else:
            show_decisions(run(), loaded.classes, with_commands=sends_commands(loaded))
    if calibration and not calibration.is_done:
        raise RunError(calibration.shortfall())


def _check_self_paced(has_step: bool, has_markers: bool, calibrates: bool) -> None:
    if calibrates:
        raise InputError(
            "A self-paced decoder is calibrated on whole recordings. Drop --calibrate, record the "
            "cued trials, and give the file to `hpo calibrate`."
        )
    if has_markers:
        raise InputError("A self-paced decoder chooses its own moments. Drop --markers.")
    if has_step:
        raise InputError(
            "A self-paced decoder's threshold holds only for its own step of 0.25 s. Drop --step."
        )


def _unused_name(decoder: Path) -> Path:
    endings = (f"-{number}" if number > 1 else "" for number in count(1))
    paths = (Path(f"{decoder.stem}-calibrated{ending}.hpo") for ending in endings)
    return next(path for path in paths if not path.exists())
