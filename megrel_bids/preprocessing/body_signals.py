"""Finding the heart's and the eyes' directions in the whitened data.

Leads, ICA's components and a search of the MEG only propose events. What is removed is the MEG's
own pattern at those events, and only if it recurs. So a poor lead changes nothing but a warning.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from megrel_bids.arrays import BoolArray, FloatArray, IntArray
from megrel_bids.notes import Notes
from megrel_bids.preprocessing import organs, recurrence, signatures
from megrel_bids.preprocessing.leads import Lead, for_the_eyes
from megrel_bids.preprocessing.signatures import BLINK_SECONDS, standardised
from megrel_bids.settings.cleaning_settings import Ica
from megrel_bids.wording import listed

_BEAT_SECONDS = (-0.2, 0.4)
_BEATS_APART_SECONDS, _BEAT_Z = 0.33, 3.5
_BLINK_Z, _FEWEST_BLINKS = 4.0, 3
# Events recur in the MEG when their mean likeness is this many standard errors.
_RECURS_Z = 4.0
# With this many events and no sign of them in the MEG, a lead's events are its own faults.
_EVENTS_TO_DISTRUST = 5
_RIDGE = 0.1
# Of a pattern's power on the frontal sensors: for a blink, and with an EOG to vouch for it.
_FRONTAL, _FRONTAL_WITH_EOG = 0.5, 0.4
# What is left of the heartbeat is worth a warning from this share of the data's variance.
_NOTABLE_SHARE = 0.01


@dataclass(frozen=True)
class Found:
    """A unit direction in the whitened data, and why it is to go."""

    kind: str
    criterion: str
    score: float
    direction: FloatArray


@dataclass
class Search:
    """The state of the search: what has been found is taken out of `white` at once.

    Attributes
    ----------
    white : array, shape (rank, n_samples)
    sensors : array, shape (n_sensors, rank)
        The scaled sensors' pattern of each row of `white`. The columns are orthogonal.
    fields : dict
        For each kind of artefact, its `organ_fields` as patterns in `white`.
    unmixing : array, shape (n_components, rank)
        ICA's components.
    distrusted : list of int
        The rows of the leads whose events are not the eyes'.
    """

    white: FloatArray
    rate: float
    sensors: FloatArray
    frontal: BoolArray
    fields: dict[str, list[FloatArray]]
    unmixing: FloatArray
    leads: list[Lead]
    options: Ica
    notes: Notes
    found: list[Found] = field(default_factory=list)
    distrusted: list[int] = field(default_factory=list)

    def heart(self, seed: int) -> None:
        options = self.options
        for lead in self.leads:
            if lead.kind == "ECG" and lead.pulse is None:
                self.notes.warn(
                    f"The ECG lead {lead.name} shows no regular pulse, so the heartbeat was "
                    "sought without it."
                )
        for source, beats in self._pulses():
            if locked := self._locked_to(beats, seed):
                break
            if source and source.kind == "ECG":
                self.notes.warn(f"The pulse of the ECG lead {source.name} is not in the MEG.")
        else:
            return
        least = 0 if options.weak_artifacts else options.heartbeat_variance
        while locked and locked.score >= least and self._count("cardiac") < options.max_cardiac:
            locked = self._locked_to(beats, seed) if self._take(locked) else None
        if locked and options.max_cardiac:
            size = np.sum((self.sensors @ locked.direction) ** 2) / np.sum(self.sensors**2)
            if (left := locked.score * size) > _NOTABLE_SHARE:
                self.notes.warn(
                    f"The heartbeat still makes up {left:.0%} of the variance. Consider a higher "
                    "ica.max_cardiac."
                )

    def eyes(self) -> None:
        leads, options = for_the_eyes(self.leads), self.options
        slow = self._slow(self.white)
        shown = {lead.row: self._blinks_of_lead(lead, slow) for lead in leads}
        lead = next((lead for lead in leads if shown[lead.row] is not None), None)
        course = self._blinks_of_meg(slow) if lead is None else shown[lead.row]
        if course is not None and options.max_ocular:
            direction = self._direction_of(course, "ocular")
            source = (direction @ self.white)[None]
            verdict = "blink skewness", signatures.skewness(source)[0], options.blink_skewness
            if lead is not None:
                score = signatures.eog_correlation(source, lead.signal[None])[0]
                if options.weak_artifacts or score >= options.eog_correlation:
                    verdict = "EOG correlation", score, options.eog_correlation
            if options.weak_artifacts or verdict[1] >= verdict[2]:
                self._take(Found("ocular", verdict[0], float(verdict[1]), direction))
        if course is not None and lead is None and leads:
            self.notes.warn(
                f"The MEG shows blinks that the EOG ({listed([each.name for each in leads])}) "
                "does not, so they were found without it."
            )
        eog = np.array([lead.signal for lead in leads if lead.row not in self.distrusted])
        while self._count("ocular") < options.max_ocular and self._take_ocular_component(eog):
            pass

    def _pulses(self) -> Iterator[tuple[Lead | None, IntArray]]:
        """Each proposal of the heartbeats, the most trusted first."""
        for lead in sorted(self.leads, key=lambda lead: lead.kind != "ECG"):
            if lead.pulse is not None:
                yield lead, lead.pulse
        if (beats := signatures.find_pulse(self.unmixing @ self.white, self.rate)) is not None:
            yield None, beats
        apart = round(_BEATS_APART_SECONDS * self.rate)
        for rows in (self.white, *self._near("cardiac")):
            fast = recurrence.whitened(signatures.qrs_band(rows, self.rate), _RIDGE)
            for score in recurrence.recurring(fast, _BEAT_Z, apart):
                if (beats := signatures.find_pulse(score[None], self.rate)) is not None:
                    yield None, beats

    def _near(self, kind: str) -> list[FloatArray]:
        """The data in the few directions that the organ can have, where chance is much less."""
        fields = self.fields[kind]
        return [np.linalg.qr(np.hstack(fields)).Q.T @ self.white] if fields else []

    def _locked_to(self, beats: IntArray, seed: int) -> Found | None:
        """The strongest direction that follows the beats, if it is beyond chance."""
        lags = np.arange(*(round(seconds * self.rate) for seconds in _BEAT_SECONDS))
        beats = beats[(beats + lags[0] >= 0) & (beats + lags[-1] < self.white.shape[1])]
        for rows in (self.white, *self._near("cardiac")):
            if (waveform := recurrence.locked_waveform(rows, beats, lags, seed)) is not None:
                break
        else:
            return None
        mean = recurrence.mean_event(self.white, beats, lags)
        course = np.zeros(self.white.shape[1])
        np.add.at(course, beats[:, None] + lags, np.tile(waveform, (len(beats), 1)))
        direction = self._direction_of(course, "cardiac")
        share = np.sum((direction @ mean) ** 2) * len(beats) / self.white.shape[1]
        return Found("cardiac", "heartbeat variance", min(float(share), 1.0), direction)

    def _direction_of(self, course: FloatArray, kind: str) -> FloatArray:
        pattern, errors = recurrence.regression(self.white, course)
        # The sensors' own errors add a pattern that is as large in any of their directions.
        kinds = [np.linalg.pinv(self.sensors), *self.fields[kind]]
        kinds = [self._without_found(fields.T).T for fields in kinds]
        return _unit(self._without_found(organs.steadied(pattern, errors, kinds)[None])[0])

    def _without_found(self, rows: FloatArray) -> FloatArray:
        for each in self.found:
            rows = rows - np.outer(rows @ each.direction, each.direction)
        return rows

    def _slow(self, rows: FloatArray) -> FloatArray:
        return recurrence.whitened(signatures.blink_band(rows, self.rate), _RIDGE)

    def _slow_at_front(self) -> FloatArray:
        """In the few directions that lie mostly on the frontal sensors, a weak blink stands out."""
        front = self._evened[self.frontal]
        shares, directions = np.linalg.eigh(front.T @ front)
        return self._slow(directions[:, shares >= min(_FRONTAL, shares[-1])].T @ self.white)

    def _blinks_of_lead(self, lead: Lead, slow: FloatArray) -> FloatArray | None:
        """The lead's signal around its blinks, if the MEG has them too."""
        score = recurrence.robust_z(signatures.blink_band(lead.signal[None], self.rate)[0])
        events = recurrence.peaks_over(abs(score), _BLINK_Z, self._reach)
        if len(events) < _FEWEST_BLINKS:
            return None
        signs = np.sign(score[events])
        alike = recurrence.likeness(slow, events, self._reach, signs)[events] * signs
        # Each pair of events counts twice in the mean.
        if alike.mean() * np.sqrt(len(events) / 2) < _RECURS_Z:
            if len(events) >= _EVENTS_TO_DISTRUST:
                self.distrusted.append(lead.row)
                self.notes.warn(
                    f"The deflections of the {lead.kind} lead {lead.name} do not show in the MEG, "
                    "so it was not used."
                )
            return None
        upright = score * np.sign(np.sum(score[events] ** 3))
        blinks = events[upright[events] > 0]
        if len(blinks) < _FEWEST_BLINKS or not signatures.one_sided(upright, blinks, self.rate):
            return None
        return self._around(lead.signal, blinks)

    def _blinks_of_meg(self, slow: FloatArray) -> FloatArray | None:
        """The same from the slow, one-sided and frontal events that recur most clearly."""
        best, course = 0.0, None
        searches = (
            recurrence.recurring(rows, _BLINK_Z, self._reach)
            for rows in (slow, self._slow_at_front(), *map(self._slow, self._near("ocular")))
        )
        for score in chain(*searches):
            blinks = recurrence.peaks_over(score, _BLINK_Z, self._reach)
            clarity = np.sum(score[blinks] - _BLINK_Z)
            # The search chose these events for their likeness, so it must be well over its limit.
            if clarity > max(best, len(blinks)) and signatures.one_sided(score, blinks, self.rate):
                around = self._around(score, blinks)
                if self._frontal_share((self.white @ around)[None])[0] > _FRONTAL:
                    best, course = clarity, around
        return course

    def _take_ocular_component(self, eog: FloatArray) -> bool:
        """Take the clearest of ICA's ocular components, such as sideways eye movements."""
        rows = self._without_found(self.unmixing)
        # What is left of a component that has mostly gone is noise.
        rows = _unit(rows[np.sum(rows**2, axis=1) > 0.5])
        if not len(rows):
            return False
        options, share = self.options, self._frontal_share(rows)
        correlation, skewness = np.zeros((2, len(rows)))
        # Only frontal components can be taken, and they are few.
        for index in np.flatnonzero(share > _FRONTAL_WITH_EOG):
            source = standardised(rows[index, None] @ self.white)
            if signatures.is_slow(source, self.rate)[0]:
                correlation[index] = signatures.eog_correlation(source, eog)[0]
                skewness[index] = signatures.skewness(source)[0] * (share[index] > _FRONTAL)
        for criterion, scores, limit in (
            ("EOG correlation", correlation, options.eog_correlation),
            ("blink skewness", skewness, options.blink_skewness),
        ):
            if scores.max() >= limit:
                best = scores.argmax()
                return self._take(Found("ocular", criterion, float(scores[best]), rows[best]))
        return False

    def _frontal_share(self, directions: FloatArray) -> FloatArray:
        """Of the pattern; or of its whitened form, in which chance adds less of the brain's."""
        shares = [
            signatures.frontal_share(patterns @ directions.T, self.frontal)
            for patterns in (self.sensors, self._evened)
        ]
        return np.maximum(*shares)

    def _around(self, signal: FloatArray, events: IntArray) -> FloatArray:
        near = np.clip(events[:, None] + np.arange(-self._reach, self._reach), 0, len(signal) - 1)
        course = np.zeros(len(signal))
        course[near] = signal[near]
        return course

    def _take(self, found: Found) -> bool:
        """Returns whether the data had a dimension to spare."""
        if spare := len(self.found) < len(self.white) - 1:
            course = found.direction @ self.white
            for row, weight in zip(self.white, found.direction, strict=True):
                row -= weight * course
            self.found.append(found)
        return spare

    def _count(self, kind: str) -> int:
        return sum(each.kind == kind for each in self.found)

    @property
    def _evened(self) -> FloatArray:
        return _unit(self.sensors.T).T

    @property
    def _reach(self) -> int:
        return round(BLINK_SECONDS * self.rate)


def _unit(rows: FloatArray) -> FloatArray:
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)
