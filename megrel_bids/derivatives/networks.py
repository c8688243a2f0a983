"""The network of each region, where an atlas names one."""

import re
from collections.abc import Iterable

REGIONS = "regions"
"""The suffix of a recording's table with the columns ``node`` and ``network``."""

_YEO = re.compile(r"\d+networks_[lr]h_([a-z]+)_.+", re.IGNORECASE)


def networks_in_names(nodes: Iterable[str]) -> dict[str, str]:
    """By node, for names in Schaefer's and Yeo's form, such as ``7Networks_LH_Vis_1``."""
    return {node: found[1] for node in nodes if (found := _YEO.fullmatch(node))}
