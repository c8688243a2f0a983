"""A seed's maps over the whole brain, whether they are stored as a volume or as hemispheres."""

from dataclasses import dataclass, replace
from functools import partial
from math import prod

import nibabel as nib
import numpy as np

from megrel_bids.arrays import BoolArray, FloatArray, IntArray
from megrel_bids.derivatives.archives import ARCHIVE, read_arrays
from megrel_bids.derivatives.dense import Grid, save_map
from megrel_bids.derivatives.stacked_maps import stacked_image
from megrel_bids.derivatives.stored_recording import Kind
from megrel_bids.errors import MegrelError
from megrel_bids.features.seeds.maths.map_similarity import MapProducts
from megrel_bids.reliability.study import Study

SCOPES = ("whole", "contralateral")


@dataclass(frozen=True)
class WholeMaps:
    """One kind of dense map, of everyone.

    Attributes
    ----------
    grids : dict
        The kind and grid of its one file, or of each hemisphere's.
    points : array, shape (n_points,)
        Flat indices into those grids, laid end to end.
    values : array, shape (participants, repeats, n_points)
    """

    grids: dict[Kind, Grid]
    points: IntArray
    values: FloatArray

    @classmethod
    def read(cls, study: Study, kinds: list[Kind]) -> "WholeMaps":
        stacks = [study.cohort.stack(kind) for kind in kinds]
        grids = {kind: study.cohort.reader.grids[kind] for kind in kinds}
        starts = np.cumsum([0, *(prod(grid.shape) for grid in grids.values())])
        points = np.concatenate([stack.ids + at for stack, at in zip(stacks, starts, strict=False)])
        return cls(grids, points, np.concatenate([stack.values for stack in stacks], axis=2))

    @property
    def kind(self) -> Kind:
        return replace(next(iter(self.grids)), hemi="")

    @property
    def present(self) -> BoolArray:
        """Which (participants, repeats) have a map."""
        return np.asarray(~np.isnan(self.values).all(axis=2))

    def shared(self) -> "WholeMaps":
        """Over only the points that every map has."""
        kept = ~np.isnan(self.values[self.present]).any(axis=0)
        return replace(self, points=self.points[kept], values=self.values[..., kept])

    def sides(self) -> FloatArray:
        """For each point, −1 on the left, 1 on the right and 0 on the midline."""
        sides = []
        for kind, grid in self.grids.items():
            if grid.affine is None:
                sides.append(np.full(grid.shape, {"L": -1.0, "R": 1.0}.get(kind.hemi, 0.0)))
            else:
                voxels = np.indices(grid.shape).reshape(3, -1).T
                sides.append(np.sign(nib.affines.apply_affine(grid.affine, voxels)[:, 0].round(3)))
        return np.concatenate(sides)[self.points]

    def write(
        self,
        study: Study,
        suffix: str,
        maps: FloatArray | dict[str, FloatArray],
        description: str,
        **more: object,
    ) -> None:
        """Write one map (n_points,), or several by name in one file, on the same grids."""
        start = 0
        for kind, grid in self.grids.items():
            size = prod(grid.shape)
            inside = (self.points >= start) & (self.points < start + size)
            points, start = self.points[inside] - start, start + size
            sidecar = study.sidecar(description, [kind]) | METHOD | more
            if isinstance(maps, dict):
                frames = np.full((len(maps), size), np.nan)
                frames[:, points] = np.array([*maps.values()])[:, inside]
                space = kind.hemi if grid.affine is None else grid.affine
                image = stacked_image(frames.reshape(-1, *grid.shape), list(maps), space)
                save, sidecar = partial(nib.save, image), sidecar | {"Maps": list(maps)}
            else:
                save = partial(save_map, grid, points, maps[inside], kind.hemi)
            study.writer.file(replace(kind, stem=study.condition, suffix=suffix), save, sidecar)


METHOD = {"Method": "Spatial Pearson correlation of seed maps with their means"}


def whole_kinds(study: Study) -> dict[Kind, list[Kind]]:
    """The kinds of dense maps, with the hemispheres of one map together, left first."""
    kinds: dict[Kind, list[Kind]] = {}
    for kind in sorted(study.cohort.kinds("map")):
        kinds.setdefault(replace(kind, hemi=""), []).append(kind)
    return kinds


def candidate_seeds(study: Study, maps: WholeMaps) -> FloatArray:
    """The candidates (n, 3) in MNI mm. They lie on the template, so all recordings share them."""
    kind = _candidates_kind(maps)
    path = next(
        each.attachments[kind] for each in study.cohort.recordings if kind in each.attachments
    )
    return read_arrays(path, "seeds")[0]


def _candidates_kind(maps: WholeMaps) -> Kind:
    return replace(maps.kind, suffix="candidates", extension=ARCHIVE)


def optimised(
    study: Study, maps: WholeMaps, canonical: FloatArray, scopes: list[BoolArray]
) -> tuple[FloatArray, FloatArray] | None:
    """Of each recording's candidate maps, the one most like `canonical`, and its seed in MNI mm.

    Both are shaped (participants, repeats, ...). None unless all with the map have candidates.
    """
    kind, recordings = _candidates_kind(maps), study.cohort.recordings
    wanted = [
        index for index, each in enumerate(recordings) if maps.grids.keys() & each.files.keys()
    ]
    lacking = [
        recordings[index].stem for index in wanted if kind not in recordings[index].attachments
    ]
    if lacking:
        study.leave_out(
            f"The optimisation of the seed {kind.seed}",
            f"{len(lacking)} recordings, such as {lacking[0]}, lack the maps that "
            "seed_search.enabled stores",
        )
        return None
    values = np.full((len(recordings), len(canonical)), np.nan)
    places = np.full((len(recordings), 3), np.nan)
    for index in wanted:
        path = recordings[index].attachments[kind]
        seeds, points, stored = read_arrays(path, "seeds", "points", "maps")
        if stored.shape != (len(seeds), len(points)) or not np.isin(maps.points, points).all():
            raise MegrelError(
                f"{path} does not fit its seed's map. Run the participant level again."
            )
        candidates = _filled(stored[:, np.searchsorted(points, maps.points)].astype(np.float64))
        each, one = np.eye(len(seeds)), np.ones((len(seeds), 1))
        scores = [
            MapProducts.of(candidates[:, scope], canonical[np.newaxis, scope]).correlation(
                each, one
            )
            for scope in scopes
            if scope.any()
        ]
        if not np.isnan(score := np.mean(scores, axis=0)).all():
            best = np.nanargmax(score)
            values[index], places[index] = candidates[best], seeds[best]
    return study.cohort.by_repeat(values), study.cohort.by_repeat(places)


def _filled(maps: FloatArray) -> FloatArray:
    """A candidate has no value at its own source. Its mean there adds nothing to a correlation."""
    known = ~np.isnan(maps)
    means = np.sum(maps, axis=1, where=known) / np.maximum(known.sum(axis=1), 1)
    return np.where(known, maps, means[:, np.newaxis])
