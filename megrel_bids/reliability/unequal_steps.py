"""What was done to one of a participant's repeats and not to another."""

from collections import defaultdict

from megrel_bids.dataset.queries import listing
from megrel_bids.derivatives.stored_recording import StoredRecording
from megrel_bids.reliability.study import Study

_UNSTATED = "not stated"


def warn_of_unequal_steps(study: Study) -> None:
    """The ICC cannot tell such a difference from a change in the participant."""
    cohort = study.cohort
    members, repeats = defaultdict(list), defaultdict(set)
    for recording, (who, repeat) in zip(cohort.recordings, cohort.cells, strict=True):
        members[who].append(recording)
        repeats[who].add(repeat)
    repeated = {
        cohort.participants[who]: own for who, own in members.items() if len(repeats[who]) > 1
    }
    differing: dict[str, dict[str, str]] = defaultdict(dict)
    for label, recordings in repeated.items():
        for step, values in _steps(recordings).items():
            if len(set(values.values())) > 1:
                differing[step][f"sub-{label}"] = _told(values)
    for step, people in differing.items():
        first, how = next(iter(people.items()))
        study.notes.warn(
            f"“{step}” differs between the repeats of {len(people)} of {len(repeated)} "
            f"participants, and the ICC counts its effect as unreliability: {first} ({how})"
            + (f"; also {listing(people.keys() - {first})}." if len(people) > 1 else ".")
        )


def _steps(recordings: list[StoredRecording]) -> dict[str, dict[str, str]]:
    """By step, then by stem. A recording that states no steps at all is compared in none."""
    stated = {each.stem: each.facts.get("Steps") for each in recordings}
    tables = {stem: steps for stem, steps in stated.items() if isinstance(steps, dict)}
    found = {
        step: {stem: str(steps.get(step, _UNSTATED)) for stem, steps in tables.items()}
        for step in dict.fromkeys(step for steps in tables.values() for step in steps)
    }
    anatomy = {r.stem: str(r.facts["Anatomy"]) for r in recordings if "Anatomy" in r.facts}
    rooms = {
        each.stem: "used" if each.facts["EmptyRoom"] else "none"
        for each in recordings
        if "EmptyRoom" in each.facts
    }
    fits = {
        each.stem: "from --trans-dir" if each.facts.get("TransFile") else "megrel's own"
        for each in recordings
        if each.facts.get("CoregistrationErrorMm") is not None
    }
    return {"Anatomy": anatomy, "Coregistration": fits, "Empty room": rooms} | found


def _told(values: dict[str, str]) -> str:
    """Each value, after the entities that tell its recording from the others."""
    shared = set.intersection(*(set(stem.split("_")) for stem in values))
    return "; ".join(
        f"{' '.join(part for part in stem.split('_') if part not in shared) or stem}: {value[:80]}"
        for stem, value in values.items()
    )
