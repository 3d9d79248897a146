"""The ``self_paced`` section: a decoder of commands, which stays quiet while none is meant."""

from collections.abc import Iterable

from pydantic import Field

from hpo.errors import suggest
from hpo.study.section import OneOrMore, Section

# The last class of a self-paced decoder: all signal in which no command is meant.
IDLE = "idle"
MOST_FALSE_PER_MINUTE = 10
# The keys that a self-paced study may not have, each with its reason and its cure.
NOT_SELF_PACED = {
    "data.window": "which cuts windows by itself. Give `data.trial`, the time of a command.",
    "data.speller": "since a speller decides at its flashes. Keep one.",
    "preprocess.baseline": "whose windows follow no cue. Use a `band` with a high-pass instead.",
    "adapt": "whose evidence follows the session by itself. Leave it out.",
    "validation.calibration": "since its curves score cued trials. Leave it out; "
    "`hpo calibrate` still works.",
    "validation.decision_times": "which chooses its window's length by itself. Leave it out.",
}


class SelfPaced(Section):
    false_per_minute: float = Field(1, gt=0, le=MOST_FALSE_PER_MINUTE)
    """How many false commands may come in a minute of idle signal. It sets the threshold, so
    changing it needs no new search."""
    idle: OneOrMore[str] = ()
    """The classes that are no command, such as rest. The time between trials is always idle, and so
    is a recording without cues."""

    def problem_with(self, classes: Iterable[str]) -> str | None:
        """Why `idle` does not suit a study of these classes, if it does not."""
        names = list(classes)
        if unknown := [name for name in self.idle if name not in names]:
            return f"'{unknown[0]}' is not a class. {suggest(unknown[0], names)}"
        if set(names) <= set(self.idle):
            return "names every class, which leaves no command. Take one out."
        if IDLE in names and IDLE not in self.idle:
            return f"lacks the class '{IDLE}', which cannot be a command. Add it, or rename it."
        return None
