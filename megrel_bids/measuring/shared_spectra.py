"""The cross-spectra that a recording shares with its floor and its halves."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

from megrel_bids.signals.bands import CleanSignals
from megrel_bids.signals.halving import halves
from megrel_bids.signals.multitaper import CrossSpectra, pooled

# With more signals, the halves' spectra would take too much memory while they wait.
_MOST_SIGNALS = 100


class SharedSpectra:
    """Each estimate is made once, and lasts as long as its signals."""

    def __init__(self) -> None:
        self._spectra: WeakKeyDictionary[CleanSignals, CrossSpectra] = WeakKeyDictionary()
        self._halves: dict[CleanSignals, tuple[CleanSignals, CleanSignals]] = {}

    def of(
        self,
        signals: CleanSignals,
        estimate: Callable[[CleanSignals], CrossSpectra],
        will_be_halved: bool,
    ) -> CrossSpectra:
        """The `estimate`. If the halves' will be needed too, it is pooled from theirs."""
        if signals not in self._spectra:
            adds_up = not signals.continuous and len(signals.epochs) > 1
            if will_be_halved and adds_up and len(signals.data) <= _MOST_SIGNALS:
                self._spectra[signals] = self._from_halves(signals, estimate)
            else:
                self._spectra[signals] = estimate(signals)
        return self._spectra[signals]

    def forget(self, *signals: CleanSignals | None) -> None:
        """Free their estimates, which take 200 MB each for 275 sensors."""
        for each in filter(None, signals):
            self._spectra.pop(each, None)

    def halves(self, signals: CleanSignals) -> tuple[CleanSignals, CleanSignals]:
        """Hand over the halves whose spectra are known already, if there are such."""
        return self._halves.pop(signals, None) or halves(signals)

    def _from_halves(
        self, signals: CleanSignals, estimate: Callable[[CleanSignals], CrossSpectra]
    ) -> CrossSpectra:
        self._halves[signals] = halves(signals)
        parts = [self.of(half, estimate, will_be_halved=False) for half in self._halves[signals]]
        middle, is_odd = divmod(len(signals.epochs), 2)
        if is_odd:
            epoch = signals.epochs[middle]
            parts.append(estimate(CleanSignals(signals.data, signals.sfreq, signals.spans, epoch)))
        return pooled(parts)
