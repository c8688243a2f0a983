"""The check, before any long work, that the metrics of all regions at once can be taken."""

import mne

from megrel_bids.dataset.raw_input import read_header
from megrel_bids.dataset.recording import Participant
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.features.registry import METRICS, WHOLE_SETS
from megrel_bids.notes import Notes, SilentNotes
from megrel_bids.preprocessing.headers import maxwell_record, system_of
from megrel_bids.settings.all_settings import Settings
from megrel_bids.sources.atlases import atlas_label, build_regions
from megrel_bids.wording import listed

_DK_REGIONS = 68


def check_node_limits(settings: Settings, participants: list[Participant], notes: Notes) -> None:
    section = settings.connectivity
    if not (chosen := [name for name in section.metrics if name in WHOLE_SETS]):
        return
    names = listed(chosen)
    why = (
        f"All nodes are orthogonalised at once for {names}, which needs fewer than the data's rank"
    )
    if settings.head.anatomy == "none" or "source" not in section.spaces:
        message = f"{why}. That rules out the sensors, and this run has no regions"
        if len(chosen) == len(section.metrics):
            remedy = "Use source space with --atlas DK, or choose other --metrics."
            raise MegrelError(f"{message}. {remedy}", ExitCode.USAGE)
        notes.warn(f"{message}: only the other metrics are taken.")
        return
    count = sum(len(each) > 0 for each in build_regions(settings, SilentNotes()).members)
    most, whose = min(METRICS[name].most_nodes for name in chosen), "any system"
    # An atlas no larger than DK suits every whole-head system, so no header is read for it.
    if _DK_REGIONS < count <= most:
        most, whose = min([(most, whose), *_ranks(participants, settings)])
    if count > most:
        raise MegrelError(
            f"{why}. The atlas {atlas_label(settings)} has {count} regions, and {whose} allows "
            f"{most} at most. Use --atlas DK, or leave {names} out of --metrics.",
            ExitCode.USAGE,
        )
    if "sensor" in section.spaces:
        notes.warn(f"{why}. So the sensors are left out of {names}; the regions are measured.")


def _ranks(participants: list[Participant], settings: Settings) -> list[tuple[int, str]]:
    """The highest rank that each recording can have once it is cleaned, with its name."""
    ranks = []
    for recording in (each for participant in participants for each in participant.recordings):
        try:
            info = read_header(recording)[0]
        except MegrelError:
            continue  # Reading the recording meets the same error, and reports it.
        by_type = {
            kind: len(mne.pick_types(info, meg=kind, ref_meg=False, exclude=()))
            for kind in ("mag", "grad")
        }
        rank = by_type[settings.connectivity.sensor_type] or max(by_type.values())
        order = settings.maxwell.internal_order
        if system_of(info) == "MEGIN" and (
            settings.maxwell.method != "off" or maxwell_record(info)
        ):
            rank = min(rank, order * (order + 2))
        ranks.append((rank, f"the rank of {recording.stem}"))
    return ranks
