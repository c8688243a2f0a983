"""The ICC of every link, and of its floor."""

from megrel_bids.reports.blocks import Gallery, Section, Tile, landscape, tabs
from megrel_bids.reports.figures.colours import ICC_SCALE
from megrel_bids.reports.figures.matrix import (
    block_size,
    links_as_matrix,
    matrix_caption,
    matrix_image,
    node_order,
)
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group.condition import Condition
from megrel_bids.reports.labels import metric_name, metric_order, place_name, place_order
from megrel_bids.reports.tables import decimals


def section(condition: Condition) -> Section:
    found: dict[tuple[str, str], list[Result]] = {}
    for data in ("", "floor"):
        for result in condition.find("icc", data=data, extension=".tsv"):
            if result.name.meas and "node1" in result.table:
                found.setdefault((result.name.where, data), []).append(result)
    on_page = sum(map(len, found.values())) * len(condition.folder.group_record["Conditions"])
    panes = {
        place_name(place) + (": floor" if data else ""): [
            _gallery(condition, found[place, data], on_page)
        ]
        for place, data in sorted(found, key=lambda key: (place_order(key[0]), key[1]))
    }
    return Section(
        "How reliable is each link?",
        tabs(panes),
        "The ICC of each pair of nodes. A pattern that the floor shows too comes "
        "from the heads, the spectra and the filters.",
        "Links",
    )


def _gallery(condition: Condition, results: list[Result], on_page: int) -> Gallery:
    results = sorted(
        results, key=lambda r: (metric_order(r.name.meas), condition.folder.band_order(r.name.desc))
    )
    ends = (result.table[end].unique() for result in results for end in ("node1", "node2"))
    nodes = node_order(node for names in ends for node in names)
    block, tiles = block_size(len(nodes), on_page), {}
    for result in results:
        metric, band = metric_name(result.name.meas), result.name.desc
        mean = f"mean {decimals(result.table['icc'].mean())}"
        what = "Floor" if result.name.data else "ICC"
        tiles[metric, band] = Tile(
            matrix_image(links_as_matrix(result.table, "icc", nodes), ICC_SCALE, block),
            f"{what} of each link for {metric} in {band}, {mean}",
            result.file,
            mean,
        )
    return Gallery(landscape(tiles), ICC_SCALE.legend, matrix_caption(nodes, block))
