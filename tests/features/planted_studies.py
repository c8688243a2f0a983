"""Thresholded graphs and seed maps with a known truth, made without any recording."""

from functools import partial
from itertools import product

import nibabel as nib
import numpy as np
import pandas as pd

from megrel_bids.dataset.selection import Selection
from megrel_bids.derivatives.archives import write_arrays
from megrel_bids.derivatives.names import SCRAMBLED, ResultName
from megrel_bids.derivatives.writing import ResultWriter
from megrel_bids.notes import Notes
from megrel_bids.settings.loading import load_preset, override
from megrel_bids.sources.source_maps import dense_maps, dense_values
from megrel_bids.sources.spaces import source_space
from megrel_bids.workflows.group.group_level import run_group
from tests.reliability.fake_results import GRAPH_MEASURES, planted

# How much noise each seed's maps have, beside a peak of 1.
NOISE = {"SM1": 0.1, "A1": 0.3, "V1": 0.2}


def settings_of(preset, **changes):
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    return override(load_preset(preset), dotted, "a test")


def analyse(folder, settings):
    run_group(folder, folder, settings, Selection(), Notes())
    return folder / "group"


def read(path):
    options = {"na_values": ["n/a"], "keep_default_na": False, "dtype": {"participant": str}}
    return pd.read_csv(path, sep="\t", **options)


def _stem(person, visit):
    return f"sub-{person + 1:02}_ses-{visit + 1}_task-rest"


def _finish(writer, stem, **quality):
    writer.json(ResultName(stem, "qc", extension=".json"), quality)


def write_graphs(
    folder, n, densities, metrics=("aec",), bands=("alpha",), places=("space-sensor",)
):
    """Every ICC is 0.8, but the proportional threshold spoils sparse graphs' synchronizability."""
    rng, writer = np.random.default_rng(0), ResultWriter(folder, {"SettingsHash": "0"})
    kinds = [*product(("proportional", "omst"), densities), ("none", 1.0)]
    kinds += [("proportional-gce", np.nan), ("omst-gce", np.nan)]
    rows = [(m, b, *k, None, g) for m, b, k, g in product(metrics, bands, kinds, GRAPH_MEASURES)]
    keys = pd.DataFrame(rows, columns=["metric", "band", "threshold", "density", "node", "measure"])
    sparse = keys["threshold"].str.startswith("proportional") & ~(keys["density"] >= 0.2)
    spoilt = (sparse & (keys["measure"] == "synchronizability")).to_numpy()
    family = keys.groupby(["metric", "band", "measure"]).ngroup().to_numpy()
    for place in places:
        shared = sum(planted(rng, 0.8, (n, 3, family.max() + 1)))[..., family]
        values = shared + 0.2 * sum(planted(rng, 0.8, shared.shape))
        values += 2 * spoilt * rng.normal(size=shared.shape)
        for person, visit in np.ndindex(n, 3):
            stem = _stem(person, visit)
            writer.table(
                ResultName(stem, "graph", place), keys.assign(value=values[person, visit]), {}
            )
            chosen = keys.loc[keys["density"].isna(), ["metric", "band", "threshold"]]
            chosen = chosen.drop_duplicates().assign(density=0.05 * (visit + 1))
            writer.table(ResultName(stem, "optimum", place), chosen, {})
            _finish(writer, stem)


def write_seed_maps(folder, settings, visits, by_chance=None):
    """Each map is a peak opposite its seed, in noise; `visits` has each person's count.

    The peak grows with the person's number, as does their alpha power. Of each recording's
    candidates, the last has half the noise. Returns the maps (n_sources,) by (seed, person, visit).
    With `by_chance`, each map has a scrambled twin, which for those seeds has the peak as well.
    """
    rng, writer = np.random.default_rng(1), ResultWriter(folder, {"SettingsHash": "0"})
    section, truth, twins = settings.sources, {}, np.random.default_rng(2)
    mni = source_space(section).mni
    where = "space-MNI152" if section.space == "volume" else "space-fsaverage"

    def write_map(values, stem, **entities):
        for hemi, image in dense_maps(values, section).items():
            extension = ".func.gii" if hemi else ".nii.gz"
            name = ResultName(stem, "map", where, hemi, extension=extension, **entities)
            writer.file(name, partial(nib.save, image), {"NoiseReference": name.data and SCRAMBLED})

    for person, count in enumerate(visits):
        strength = 0.15 + 0.5 * person / len(visits)
        for visit in range(count):
            stem = _stem(person, visit)
            for seed, point in settings.seeds.points.items():
                distance = np.linalg.norm(mni - np.multiply(point, [-1, 1, 1]), axis=1)
                noise = 0.4 * NOISE[seed] * rng.normal(size=(3, len(mni))) * [[1], [2], [0.5]]
                maps = strength * np.exp(-((distance / 45) ** 2)) + noise
                entities = {"seed": seed, "meas": "oaec", "desc": settings.seeds.bands[seed][0]}
                write_map(maps[0], stem, **entities)
                if by_chance is not None:
                    twin = 0.4 * NOISE[seed] * twins.normal(size=len(mni))
                    twin += (seed in by_chance) * (maps[0] - noise[0])
                    write_map(twin, stem, data="floor", **entities)
                    truth[seed, person, visit, "scrambled"] = twin
                points, values = dense_values(maps, section)
                arrays = {"seeds": point + np.eye(3), "points": points, "maps": values}
                name = ResultName(stem, "candidates", where, extension=".npz", **entities)
                writer.file(name, partial(write_arrays, arrays=arrays.items()), {})
                truth[seed, person, visit] = maps[0]
            powers = {
                "theta": rng.uniform(1, 1.1),
                "alpha": 1.0 + person,
                "beta": rng.uniform(1, 2),
            }
            for band, power in powers.items():
                write_map(np.full(len(mni), 1e-22 * power), stem, meas="variance", desc=band)
            _finish(writer, stem, VarianceRatio=rng.uniform(1, 3), HeadMovementMm=rng.uniform(1, 3))
    return truth
