"""A search's winner, ready for new recordings."""

import logging
import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hpo.data.electrodes.faults import are_named, note_on_loud
from hpo.data.formats.options import TEST, TRAIN
from hpo.data.preprocessing import cutting
from hpo.data.preprocessing.cleaning import Cleaned, clean, fit_cleaning
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.trials import Trials
from hpo.data.trials.decoding import distinct_names, notes_on_cleaning, prepare, read_trials
from hpo.data.trials.digests import Seen, repeated_trials
from hpo.data.trials.labelled import labelled_trials, paths_in, without_copies
from hpo.data.trials.new_recording import settled
from hpo.decoder import about, calibration
from hpo.decoder import file as decoder_file
from hpo.decoder.commands.rule import NO_THRESHOLD, NOT_SELF_PACED
from hpo.decoder.ensemble import DECIMALS, Decisions, Ensemble
from hpo.decoder.stream import Stream, switch
from hpo.errors import InputError
from hpo.metrics import symbols
from hpo.metrics.votes import mean_probabilities, winners
from hpo.models.interface import Array
from hpo.study.self_paced import MOST_FALSE_PER_MINUTE
from hpo.writing import replacing

if TYPE_CHECKING:
    import pandas as pd


class Decoder:
    """The fitted models that a search ends in, with their preprocessing.

    Get one from `load_decoder`. It takes raw signal, and treats it as the training recordings were
    treated.

    Examples
    --------
    >>> decoder = hpo.load_decoder("results/study/models/S01-100.hpo")
    >>> decoder.classes, decoder.ch_names, decoder.sfreq
    (('left', 'right'), ('C3', 'Cz', 'C4'), 128.0)
    """

    def __init__(self, ensemble: Ensemble, pipeline: dict[str, Any], about: str = "") -> None:
        if ensemble.pipeline is None:  # its trials came cleaned, so the fit learnt nothing of that
            ensemble = replace(ensemble, pipeline=Pipeline.load(pipeline))
        else:
            pipeline = pipeline | ensemble.pipeline.learnt()
        self._ensemble, self._pipeline, self._about = ensemble, pipeline, about
        self._notes_to_log: list[str] = [note.for_decoder() for note in ensemble.notes]
        self._notes_to_log += _on_the_rate(ensemble, pipeline, about)

    @property
    def classes(self) -> tuple[str, ...]:
        """The class names, in the order of `predict_proba`'s columns."""
        return tuple(self._pipeline["classes"])

    @property
    def ch_names(self) -> tuple[str, ...]:
        """The channels that it needs, in the order that an array is taken to have."""
        return tuple(self._pipeline["ch_names"])

    @property
    def sfreq(self) -> float:
        """The rate that its trials are resampled to, in Hz."""
        return float(self._pipeline["sfreq"])

    @property
    def about(self) -> str:
        """How it was made, and what is known of its accuracy, if it is a population decoder or was
        calibrated or refitted. It is empty for a search's decoder, which its run has scored."""
        return self._about

    def calibrate(
        self,
        trials: Any,
        labels: Any = None,
        *,
        n_per_class: int | None = None,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        part: str | None = None,
    ) -> "Decoder":
        """Give a new decoder for the person or the day of these trials. This one is unchanged.

        One trial of each class is enough. Copies of trials are left out. The new decoder's `about`
        estimates its accuracy from the trials that this one was not fitted to, and says whether
        calibration helped.

        A self-paced decoder needs continuous recordings, and learns idle from them too. Its `about`
        says whether the threshold could be renewed. Rest alone renews only the threshold.

        Parameters
        ----------
        trials : path, list of paths, mne.Epochs or array of shape (n_trials, n_channels, n_times)
            Recordings with cues, or trials that are not yet preprocessed, in order of time.
        labels : array of shape (n_trials,), optional
            Each trial's class, by its name or by its code in the study. An array needs them. For
            Epochs, the default is the names of their events.
        n_per_class : int, optional
            Use only the earliest this many trials of each class.
        sfreq : float, optional
            An array's sampling rate in Hz. By default it is that of the training recordings.
        ch_names : list of str, optional
            An array's channels. By default they are the decoder's `ch_names`.
        part : str, optional
            Of a file with several parts, `"train"`, `"test"` or a variable's name. By default it is
            the part that a study would train on.

        Returns
        -------
        decoder : Decoder
            It has the same preprocessing and classes, and can be calibrated again.

        Raises
        ------
        InputError
            If too many channels are missing, a class has no trial, or a label is of no class.

        Examples
        --------
        >>> decoder = hpo.load_decoder("results/study/models/S01-100.hpo")
        >>> today = decoder.calibrate("day3_raw.fif", n_per_class=2)
        >>> today.about
        'This decoder was calibrated on 4 trials (2 left, 2 right). That is too few to tell ...'
        """
        if n_per_class is not None and (n_per_class < 1 or n_per_class != int(n_per_class)):
            raise InputError(f"n_per_class should be a whole number above 0; got {n_per_class}.")
        notes: list[str] = []
        self._settle_reading(paths_in(trials) or [], part, TRAIN, notes)
        if pipeline_of(self).pacing:
            return self._calibrate_commands(trials, labels, n_per_class, part)
        labelled = labelled_trials(
            trials, labels, self._pipeline, sfreq=sfreq, ch_names=ch_names, part=part, notes=notes
        )
        if any(model.tags.is_slow for model in self._ensemble.models):
            notes.append(
                "This decoder has a network, so calibrating it takes longer. The network is "
                "weighed anew, and not trained further."
            )
        labelled = without_copies(labelled, notes)
        chosen = labelled[calibration.earliest_trials(labelled, int(n_per_class or len(labelled)))]
        notes += _notes_on_calibration(self._ensemble, labelled, chosen)
        for note in notes:
            logging.getLogger("hpo").warning(note)
        return calibrated_on(self, chosen)

    def _calibrate_commands(
        self, recordings: Any, labels: Any, n_per_class: int | None, part: str | None
    ) -> "Decoder":
        from hpo.decoder.commands.recordings import calibrated

        if (paths := paths_in(recordings)) is None or labels is not None:
            raise InputError(
                "A self-paced decoder cannot be calibrated on trials that are already cut, since "
                "it needs the signal between them. Give continuous recordings, and no `labels`."
            )
        notes: list[str] = []
        n_trials = None if n_per_class is None else int(n_per_class)
        ensemble, description = calibrated(
            paths, self._ensemble, pipeline_of(self), n_trials, part, notes
        )
        for note in notes:
            logging.getLogger("hpo").warning(note)
        return Decoder(ensemble, self._pipeline, description)

    def save(self, path: str | Path) -> None:
        """Write the decoder to a file, for `load_decoder` and the commands.

        Parameters
        ----------
        path : path
            Usually ending in `.hpo`. A file that is there is replaced.

        Examples
        --------
        >>> decoder = hpo.load_decoder("results/study/models/S01-100.hpo")
        >>> decoder.calibrate("day3_raw.fif").save("today.hpo")
        >>> hpo.load_decoder("today.hpo").classes
        ('left', 'right')
        """
        _, content = decoder_file.dump(self._ensemble, self._pipeline, self._about)
        try:
            with replacing(Path(path)) as scratch:
                scratch.write_bytes(content)
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or "it is no file's name"
            raise InputError(f"Cannot write {path}: {reason}. Name another file.") from None

    def predict_proba(
        self, trials: Any, *, sfreq: float | None = None, ch_names: Sequence[str] | None = None
    ) -> NDArray[np.float64]:
        """Give each trial's class probabilities.

        Each trial is filtered by itself. To repeat validation's figures on a continuous recording,
        use `predict_recording` or `stream`.

        Parameters
        ----------
        trials : mne.Epochs or array of shape (n_trials, n_channels, n_times)
            Trials that are not yet preprocessed. A decoder that adapts takes them for one session,
            in order of time.
        sfreq : float, optional
            An array's sampling rate in Hz. By default it is that of the training recordings.
        ch_names : list of str, optional
            An array's channels. By default they are the decoder's `ch_names`.

        Returns
        -------
        probabilities : array of shape (n_trials, n_classes)
            The columns are in the order of `classes`. A trial with too many bad channels has NaN.

        Examples
        --------
        >>> decoder = hpo.load_decoder("results/study/models/S01-100.hpo")
        >>> trials = np.random.default_rng(0).normal(0, 10, (5, 3, 256))
        >>> decoder.predict_proba(trials).shape
        (5, 2)
        """
        return self._decide_trials(trials, sfreq, ch_names).probabilities

    def predict(
        self, trials: Any, *, sfreq: float | None = None, ch_names: Sequence[str] | None = None
    ) -> NDArray[np.str_]:
        """Give each trial's class.

        A decoder from `space: auto` chooses the most probable class. In other decoders, every crop
        of every member has a vote.

        Parameters
        ----------
        trials : mne.Epochs or array of shape (n_trials, n_channels, n_times)
            Trials that are not yet preprocessed.
        sfreq : float, optional
            An array's sampling rate in Hz. By default it is that of the training recordings.
        ch_names : list of str, optional
            An array's channels. By default they are the decoder's `ch_names`.

        Returns
        -------
        classes : array of str, of shape (n_trials,)
            The name of each trial's class. It is empty for a trial with too many bad channels.

        Examples
        --------
        >>> decoder = hpo.load_decoder("results/study/models/S01-100.hpo")
        >>> trials = np.random.default_rng(0).normal(0, 10, (5, 3, 256))
        >>> set(decoder.predict(trials)) <= {"left", "right"}
        True
        """
        return np.array([*self.classes, ""])[self._decide_trials(trials, sfreq, ch_names).winners]

    def predict_recording(
        self,
        path: str | Path | Sequence[str | Path],
        *,
        step: float | None = None,
        part: str | None = None,
        false_per_minute: float | None = None,
    ) -> "pd.DataFrame":
        """Decide each cue of a recording, or a sliding window, or list its commands.

        Parameters
        ----------
        path : path or list of paths
            A recording in any format that hpo reads. Several files are one session, in order of
            time. A decoder that adapts does so to all of them together, as it did in validation.
        step : float, optional
            Slide a window by this many seconds, and ignore the cues. In a recording without cues,
            the window slides by a tenth of a trial by default.
        part : str, optional
            Of a file with several parts, `"train"`, `"test"` or a variable's name. By default it is
            the test part.
        false_per_minute : float, optional
            For a self-paced decoder, the rate of false commands in place of the study's.

        Returns
        -------
        predictions : pandas.DataFrame
            A row for each trial, with the columns `file`, `trial`, `onset`, `true`, `predicted`
            and `p_<class>`. A speller's flashes also have `stimulus`, and their `selection` with
            its `symbol`, `true_symbol` and `p_symbol`. If a channel is bad, `bad_channels` names
            each trial's, and a trial with too many has no decision. If the decoder was fitted to
            any of the trials, `seen` marks those. Files of one name are told apart by their
            folders. A decoder from `protocol: across_people` gives one row for each recording,
            with its windows' mean probabilities and `n_trials`, unless there is a `step`. Likewise
            a self-paced decoder gives a row for each command, with `file`, `time` and `command`,
            and its `outcome` if the recording has cues.

        Examples
        --------
        >>> decoder = hpo.load_decoder("results/study/models/S01-100.hpo")
        >>> table = decoder.predict_recording("day3_raw.fif")
        >>> len(table), list(table.columns[-3:])
        (20, ['predicted', 'p_left', 'p_right'])
        """
        import pandas as pd

        paths = [path] if isinstance(path, str | os.PathLike) else list(path)
        if not paths:
            raise InputError("The list of recordings is empty. Give a session's files.")
        notes: list[str] = []
        files = [Path(file) for file in paths]
        self._settle_reading(files, part, TEST, notes)
        if false_per_minute is not None and step is not None:
            raise InputError("A step gives probabilities, and a rate gives commands. Choose one.")
        if step is None and (pipeline_of(self).pacing or false_per_minute is not None):
            return at_rate(self, false_per_minute)._commands_in(files, part)
        parts = [
            read_trials(file, self._pipeline, name=name, step=step, part=part, notes=notes)
            for file, name in zip(files, distinct_names(files), strict=True)
        ]
        trials, plan = Trials.join(parts), pipeline_of(self)
        decisions = self._ensemble.predict(trials, as_one_session=True)
        notes += notes_on_cleaning(trials, decisions.cleaned)
        if self._ensemble.uses_session and len(paths) == 1:
            notes.append(
                f"This decoder adapts to a session, and takes {Path(paths[0]).name} for a whole "
                "one. If the session has more files, give them all together, as validation does."
            )
        names = np.array([*self.classes, None], object)  # an unknown label is -1
        columns: dict[str, Any] = {
            "file": trials.files.astype(object),
            "trial": trials.numbers,
            "onset": trials.onsets,
            "true": names[trials.labels],
            "predicted": names[decisions.winners],
        }
        probabilities = decisions.probabilities.round(DECIMALS).T
        columns |= {f"p_{name}": p for name, p in zip(self.classes, probabilities, strict=True)}
        if (speller := plan.reading.speller) and step is None:
            spelled, text = symbols.as_columns(trials, probabilities.T, speller)
            columns, notes = columns | spelled, [*notes, f"Spelled: {text}"]
        if _has_bad_channels(decisions.cleaned, [len(part) for part in parts]):
            columns["bad_channels"] = [
                " ".join(np.array(plan.ch_names)[trial_faults > 0])
                for trial_faults in decisions.cleaned.faults
            ]
        if decisions.is_seen.any():
            columns["seen"] = decisions.is_seen
        if len(repeated := repeated_trials(trials.digests)):
            notes.append(f"{len(repeated)} trials are copies of earlier ones, and count twice.")
        say_if_seen(decisions.is_seen, self._ensemble.seen)
        if plan.reading.decides_recordings and step is None:
            self._log_notes([*notes, about.RESEARCH_ONLY])
            return _by_recording(pd.DataFrame(columns), self.classes)
        self._log_notes(notes)
        return pd.DataFrame(columns)

    def _commands_in(self, files: list[Path], part: str | None) -> "pd.DataFrame":
        import pandas as pd

        from hpo.decoder.commands.recordings import commands_in

        if not self._ensemble.rule:
            raise InputError(NO_THRESHOLD)
        notes: list[str] = []
        columns = commands_in(files, self._ensemble, pipeline_of(self), part, notes)
        self._log_notes(notes)
        return pd.DataFrame(columns)

    def stream(
        self,
        *,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        strict: bool = False,
        false_per_minute: float | None = None,
    ) -> Stream:
        """Start to decode a signal that arrives in chunks.

        If the study had `preprocess.causal: true`, the stream repeats validation: at the end of a
        held-out trial, its probabilities are those in `predictions.csv`. Any other decoder streams
        too, with a warning that validation does not vouch for it.

        Parameters
        ----------
        sfreq : float, optional
            The signal's sampling rate in Hz. By default it is that of the training recordings.
        ch_names : list of str, optional
            A name for each row of a chunk. Channels that the decoder does not need are ignored.
            By default the rows are the decoder's `ch_names`.
        strict : bool
            Whether to refuse a trial with over 20 times more or less amplitude than in training,
            or with a flat channel that the decoder cannot rebuild. By default it is decided, as in
            validation, with a warning. A self-paced decoder is always strict.
        false_per_minute : float, optional
            For a self-paced decoder, the rate of false commands in place of the study's.

        Returns
        -------
        stream : Stream
            It takes samples with `push`, and decides with `predict_proba`. Each stream adapts by
            itself, so start one for each session.

        Examples
        --------
        >>> import mne
        >>> decoder = hpo.load_decoder("results/study/models/S01-100.hpo")
        >>> raw = mne.io.read_raw("day3_raw.fif", verbose="error")
        >>> stream = decoder.stream(sfreq=raw.info["sfreq"], ch_names=raw.ch_names)
        >>> first = decoder.predict_recording("day3_raw.fif").iloc[0]
        >>> end = round((first.onset + stream.trial_end) * raw.info["sfreq"])
        >>> stream.push(raw.get_data(stop=end))
        >>> np.allclose(stream.predict_proba(), [first.p_left, first.p_right], atol=1e-4)
        True
        """
        if false_per_minute is not None:
            return at_rate(self, false_per_minute).stream(sfreq=sfreq, ch_names=ch_names)
        pipeline = pipeline_of(self)
        rate = pipeline.reading.sfreq if sfreq is None else sfreq
        names = pipeline.ch_names if ch_names is None else ch_names
        strict = strict or bool(pipeline.pacing)
        stream = Stream(self._ensemble, pipeline, rate, names, strict=strict)
        notes = []
        if rate != pipeline.reading.sfreq:
            notes.append(
                f"The stream's rate is {rate:g} Hz, and the training recordings' was "
                f"{pipeline.reading.sfreq:g} Hz. It is used at {pipeline.sfreq:g} Hz."
            )
        self._log_notes(notes)
        if caveat := self._why_not_vouched_for(pipeline):
            warnings.warn(f"Validation does not vouch for this stream: {caveat}", stacklevel=2)
        return stream

    def _settle_reading(
        self, paths: Sequence[str | Path], part: str | None, side: str, notes: list[str]
    ) -> None:
        for path in paths[:1]:
            self._pipeline = settled(self._pipeline, Path(path), part, side, notes)

    def _why_not_vouched_for(self, pipeline: Pipeline) -> str | None:
        if not pipeline.causal:
            return (
                "the decoder is not causal, and its filters could look past a trial's end. Use one "
                "that was trained with causal filters."
            )
        if self._ensemble.uses_session and not self._ensemble.adapts_causally:
            return (
                "the decoder adapted to whole sessions, and a stream knows only the trials so far. "
                "Use one that adapts causally, or not at all."
            )
        return None

    def _decide_trials(
        self, trials: Any, sfreq: float | None, ch_names: Sequence[str] | None
    ) -> Decisions:
        prepared = prepare(trials, self._pipeline, sfreq=sfreq, ch_names=ch_names)
        decisions = self._ensemble.predict(prepared)
        say_if_seen(decisions.is_seen, self._ensemble.seen)
        self._log_notes([*notes_on_cleaning(prepared, decisions.cleaned)])
        return decisions

    def _log_notes(self, notes: list[str]) -> None:
        """Log these notes, and at the first prediction the decoder's own."""
        for note in self._notes_to_log + notes:
            logging.getLogger("hpo").warning(note)
        self._notes_to_log = []


def say_if_seen(is_seen: Array, seen: Seen) -> None:
    if is_seen.any():
        logging.getLogger("hpo").warning(about.fitted_to(is_seen, seen))


def describe_unseen(decoder: Decoder, n_trials: int) -> str:
    return about.fitted_to(np.zeros(n_trials, bool), decoder._ensemble.seen)


def _by_recording(windows: "pd.DataFrame", classes: Sequence[str]) -> "pd.DataFrame":
    """Each recording's windows vote, as a person's did in validation."""
    import pandas as pd

    votes, files = pd.factorize(windows["file"])
    p_columns = [f"p_{name}" for name in classes]
    means = mean_probabilities(votes, windows[p_columns].to_numpy(float))
    first = np.unique(votes, return_index=True)[1]
    table = pd.DataFrame({"file": files, "true": windows["true"].to_numpy()[first]})
    table["predicted"] = np.array([*classes, None], object)[winners(means)]
    table[p_columns] = means.round(DECIMALS)
    table["n_trials"] = np.bincount(votes)
    if "seen" in windows:
        table["seen"] = np.bincount(votes, windows["seen"]) > 0
    return table


def _has_bad_channels(cleaned: Cleaned, n_trials_by_file: list[int]) -> bool:
    """Whether a trial is withheld, or a file has a channel that is bad often enough to be named."""
    by_file = np.split(cleaned.faults, np.cumsum(n_trials_by_file)[:-1])
    return bool(cleaned.is_withheld.any() or any(are_named(faults).any() for faults in by_file))


def _notes_on_calibration(parent: Ensemble, given: Trials, chosen: Trials) -> list[str]:
    """On the channels of all given trials, as the calibrated decoder will judge them."""
    renewed = fit_cleaning(chosen, parent.pipeline).pipeline if len(chosen) else parent.pipeline
    notes = notes_on_cleaning(given, clean(given, renewed))
    if renewed and renewed.may_be_loud:
        notes.append(note_on_loud(renewed.may_be_loud).for_decoder())
    return [*notes]


def pipeline_of(decoder: Decoder) -> Pipeline:
    """For the rest of the package, which needs more of it than the public class shows."""
    return Pipeline.load(decoder._pipeline)


def calibrated_on(decoder: Decoder, trials: Trials) -> Decoder:
    """`Decoder.calibrate`, for trials that are already chosen, cut and filtered."""
    trials = calibration.sound_trials(decoder._ensemble, trials)
    if not len(trials):
        raise InputError(
            "No trial is left: each has too many bad channels, or is flat on every channel. "
            "Check the electrodes and the amplifier."
        )
    if not cutting.amplitude(trials.signals):
        raise InputError("The trials are flat on every channel. Check the amplifier.")
    # Someone is waiting for it. Two threads leave most machines a core for the recording.
    calibrated = calibration.calibrate(decoder._ensemble, trials, estimate=True, n_threads=2)
    description = about.calibrated(trials, calibrated)
    return Decoder(calibrated.ensemble, decoder._pipeline, description)


def sends_commands(decoder: Decoder) -> bool:
    return decoder._ensemble.rule is not None


def at_rate(decoder: Decoder, false_per_minute: float | None) -> Decoder:
    """A self-paced decoder with the threshold for another rate of false commands."""
    if false_per_minute is None:
        return decoder
    if not pipeline_of(decoder).pacing:
        raise InputError(NOT_SELF_PACED)
    if not 0 < false_per_minute <= MOST_FALSE_PER_MINUTE:
        raise InputError(
            f"The false commands a minute should be above 0 and at most {MOST_FALSE_PER_MINUTE}; "
            f"got {false_per_minute:g}."
        )
    pacing = decoder._pipeline["pacing"] | {"false_per_minute": false_per_minute}
    return Decoder(decoder._ensemble, decoder._pipeline | {"pacing": pacing}, decoder._about)


def _on_the_rate(ensemble: Ensemble, pipeline: dict[str, Any], description: str) -> list[str]:
    """A note, if a self-paced decoder cannot promise its rate and does not say so itself."""
    if ensemble.rule is None:
        return []
    shortfall = ensemble.rule.shortfall(pipeline["pacing"]["false_per_minute"])
    return [] if shortfall in description else [shortfall]


def was_fitted_to(decoder: Decoder, trials: Trials) -> bool:
    return bool(decoder._ensemble.seen.knows(trials.digests).any())


def take_over(stream: Stream, decoder: Decoder) -> None:
    """Let a calibrated decoder go on with its parent's stream."""
    switch(stream, decoder._ensemble, pipeline_of(decoder))


def load_decoder(path: str | Path, *, allow_code: bool = False) -> Decoder:
    """Open a saved decoder. No code in the file is run.

    Parameters
    ----------
    path : path
        `models/<search>.hpo` or `models/<search>.keras` of a run, as `Run.decoder_path` gives it.
    allow_code : bool
        Whether to import the code of a user's own model, which a decoder with such a member needs.
        Allow it only for a file that you trust.

    Returns
    -------
    decoder : Decoder
        The decoder, ready for new recordings.

    Raises
    ------
    InputError
        If the file is no decoder, is damaged, or comes from a later release.

    Examples
    --------
    >>> decoder = hpo.load_decoder("results/study/models/S01-100.hpo")
    >>> decoder.classes
    ('left', 'right')
    """
    return Decoder(*decoder_file.load(Path(path), allow_code=allow_code))
