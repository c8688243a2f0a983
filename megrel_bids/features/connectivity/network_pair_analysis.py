"""The reliability of the links within and between the networks that an atlas names."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from megrel_bids.derivatives.names import SENSORS, SET_KEYS
from megrel_bids.derivatives.networks import REGIONS, networks_in_names
from megrel_bids.derivatives.spellings import folded
from megrel_bids.derivatives.stored_recording import Kind
from megrel_bids.derivatives.tsv import MISSING, cell_text
from megrel_bids.errors import MegrelError
from megrel_bids.reliability.feature_sets import FeatureSets
from megrel_bids.reliability.stacks import Stack
from megrel_bids.reliability.study import Study
from megrel_bids.text.delimited import is_missing, read_columns


def run(study: Study) -> None:
    parts, stated = defaultdict(list), _stated_networks(study)
    for stack in study.repeated(k for k in study.cohort.kinds("relmat") if k.where != SENSORS):
        nodes = [str(node) for node in stack.keys["node1"].cat.categories]
        named = stated.get(stack.kind.where)
        networks = networks_in_names(nodes) if named is None else _of_nodes(named, nodes)
        if networks and (table := _by_pair(study, stack, networks)) is not None:
            parts[stack.kind.where].append(table)
    for where, found in parts.items():
        description = (
            "The mean ICC of the links within and between networks; the ICC of their mean."
        )
        study.write("networkpairs", found, description, where)
        study.notes.method(
            "Links were grouped by the networks of their two regions; each group got the mean of "
            "its links' ICCs, and the ICC of their mean."
        )


def _of_nodes(named: dict[str, str], nodes: list[str]) -> dict[str, str]:
    """Networks that differ only in case or Unicode form are one, in its first spelling."""
    spellings = {folded(name): name for name in reversed(named.values())}
    return {node: spellings[folded(named[folded(node)])] for node in nodes if folded(node) in named}


def _stated_networks(study: Study) -> dict[str, dict[str, str]]:
    """By place, then by node. The recordings must agree."""
    found: dict[str, dict[str, str]] = {}
    for recording in study.cohort.recordings:
        for kind, path in recording.attachments.items():
            if kind != Kind("", REGIONS, kind.where):
                continue
            columns = read_columns(path, study.notes, required=["node", "network"])
            known = found.setdefault(kind.where, {})
            for node, network in zip(columns["node"], columns["network"], strict=True):
                key, name = folded(cell_text(node)), cell_text(network)
                if not is_missing(name) and folded(known.setdefault(key, name)) != folded(name):
                    raise MegrelError(
                        f"{path} puts {node[:80]!r} in {name[:80]!r}, and another recording in "
                        f"{known[key][:80]!r}. Give each region one network."
                    )
    return found


def _by_pair(study: Study, stack: Stack, networks: dict[str, str]) -> pd.DataFrame | None:
    """A row for each pair of networks, after one for all links within and one for all between."""
    names = list(dict.fromkeys(networks.values()))
    numbers = {node: names.index(network) for node, network in networks.items()}
    ends = np.sort([stack.keys[end].astype(object).map(numbers) for end in ("node1", "node2")], 0)
    known = ~np.isnan(ends).any(axis=0)
    if not known.any():
        return None
    first, second = ends[:, known].astype(np.int64)
    links = replace(stack, values=stack.values[..., known])
    relations, by_relation = np.unique(first != second, return_inverse=True)
    pairs, by_pair = np.unique(first * len(names) + second, return_inverse=True)
    one, other = (np.array(names, object)[each] for each in np.divmod(pairs, len(names)))
    keys = pd.DataFrame(
        {
            "metric": stack.kind.meas,
            "band": stack.kind.desc,
            "relation": np.where(np.r_[relations, one != other], "between", "within"),
            "network1": [MISSING] * len(relations) + list(one),
            "network2": [MISSING] * len(relations) + list(other),
        }
    )
    figures = [_figures(study, links, index) for index in (by_relation, by_pair)]
    return keys.join(pd.concat(figures, ignore_index=True))


def _figures(study: Study, links: Stack, index: np.ndarray) -> pd.DataFrame:
    sets = FeatureSets(pd.DataFrame(MISSING, range(index.max() + 1), SET_KEYS), index)
    resampled = study.mean_icc(links, sets)
    low, high = study.interval(links, sets, resampled)
    of_mean = study.icc(replace(links, values=sets.levels(links.values)))
    return pd.DataFrame(
        {
            "links": sets.counts(~np.isnan(study.icc(links).icc)),
            "icc_links": resampled.estimate,
            "links_low": low,
            "links_high": high,
            "icc": of_mean.icc,
            "robust_low": of_mean.robust_low,
            "robust_high": of_mean.robust_high,
            "n": resampled.n,
        }
    )
