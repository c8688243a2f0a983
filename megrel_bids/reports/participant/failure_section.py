"""The recordings that have no results, each with its cause."""

from megrel_bids.reports.blocks import Block, Notice, Section
from megrel_bids.reports.participant.subject import Participant


def section(participant: Participant) -> Section:
    blocks: list[Block] = []
    for each in participant.recordings:
        if each.failure:
            cause = str(each.failure.get("Error") or "The cause was not recorded.")
            blocks.append(Notice(f"{each.stem} failed", [cause], severe=True))
            if warnings := each.failure.get("Warnings"):
                blocks.append(Notice(f"Warnings before {each.label} failed", warnings))
        elif each.is_unfinished:
            remedy = "It has no qc.json, so it is not used. Run the participant level again."
            blocks.append(Notice(f"{each.stem} is unfinished", [remedy], severe=True))
    lost = len(participant.recordings) - len(participant.finished)
    title = f"No results for {lost} of {len(participant.recordings)} recordings"
    return Section(title, blocks, short_title="Failures")
