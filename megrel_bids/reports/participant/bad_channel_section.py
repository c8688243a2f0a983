"""Where the bad channels were."""

from megrel_bids.reports.blocks import Gallery, Paragraph, Section, Tile
from megrel_bids.reports.participant.subject import Participant


def section(participant: Participant) -> Section:
    tiles = {}
    recordings = participant.having("Layout")
    for each in recordings:
        bad = each.qc.get("BadChannels") or []
        if each.sensor_map is not None:
            names = ", ".join(bad) or "none"
            alt = f"Bad channels of {each.label}: {names}"
            tiles["", each.label] = Tile(each.sensor_map.marked(bad), alt, each.file("qc"), names)
    if tiles and not any(each.qc.get("BadChannels") for each in recordings):
        return Section("Bad channels", [Paragraph("No channel was bad in any recording.")])
    return Section(
        "Bad channels",
        [Gallery(tiles, None, "Seen from above, nose up; a dark site has a bad channel.")]
        if tiles
        else [],
        "They were rebuilt from the others. A cluster leaves that part of the brain poorly seen.",
    )
