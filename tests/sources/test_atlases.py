import nibabel as nib
import numpy as np
import pytest

from megrel_bids.derivatives.networks import networks_in_names
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.limits import MAX_NODES
from megrel_bids.notes import Notes
from megrel_bids.sources.atlases import atlas_files, atlas_label, build_regions, check_atlas
from megrel_bids.sources.spaces import source_space
from tests.sources.helpers import settings

# Right-hemisphere MNI points; their mirror images lie in the left one.
DK = {
    "postcentral": (54, -20, 50),
    "superiorfrontal": (12, 40, 46),
    "lateraloccipital": (30, -92, 0),
    "middletemporal": (60, -20, -16),
}
AAL = {
    "Precentral": (40, -8, 56),
    "Calcarine": (10, -76, 10),
    "Frontal_Mid": (38, 40, 28),
    "Temporal_Mid": (58, -38, -2),
}
BRAINNETOME = {"A8m": (6, 16, 54), "A10m": (8, 57, 14), "A9/46v": (42, 42, 16)}
SPACES = [{"space": "surface"}, {"space": "volume", "spacing_mm": 4}]


def regions_of(name, sources=None, notes=None, **atlas):
    chosen = settings(atlas={"name": str(name), **atlas}, sources=sources or {})
    return build_regions(chosen, notes or Notes()), source_space(chosen.sources)


def names_at(regions, sources, point):
    """The regions of the nearest source that has one: a grid also runs through white matter."""
    near = np.intersect1d(sources.within(np.array(point), 8), np.concatenate(regions.members))
    source = near[np.linalg.norm(sources.mni[near] - point, axis=1).argmin()]
    return [name for name, m in zip(regions.names, regions.members, strict=True) if source in m]


def assert_known_points(regions, sources, points, left, right):
    for name, (x, y, z) in points.items():
        assert names_at(regions, sources, (x, y, z)) == [name + right]
        assert names_at(regions, sources, (-x, y, z)) == [name + left]
    for name, centre in zip(regions.names, regions.centres, strict=True):
        assert name.endswith(left if centre[0] < 0 else right)


@pytest.mark.parametrize("space", SPACES)
def test_desikan_killiany(space):
    regions, sources = regions_of("dk", space)
    assert len(regions.names) == 68
    assert all(len(members) for members in regions.members)
    assert_known_points(regions, sources, DK, "-lh", "-rh")


@pytest.mark.parametrize("space", SPACES)
def test_aal(space):
    notes = Notes()
    regions, sources = regions_of("AAL", space, notes)
    assert len(regions.names) == 90
    assert_known_points(regions, sources, AAL, "_L", "_R")
    empty = [n for n, m in zip(regions.names, regions.members, strict=True) if not len(m)]
    assert bool(empty) == (space["space"] == "surface")
    assert all(name in notes.warnings[0] for name in empty)
    if space["space"] == "surface":
        assert {"Thalamus_L", "Putamen_R", "Caudate_L", "Pallidum_R"} <= set(empty)


@pytest.mark.parametrize("space", SPACES)
def test_brainnetome(space, real_data):
    folder = str(real_data / "atlases/brainnetome")
    regions, sources = regions_of("Brainnetome", space, directory=folder)
    assert len(regions.names) == 246
    assert_known_points(regions, sources, BRAINNETOME, "_L", "_R")


def test_absent_brainnetome_says_where_to_get_it(tmp_path):
    for directory in ("", str(tmp_path)):
        with pytest.raises(MegrelError, match=r"atlas\.brainnetome\.org.*--atlas AAL") as caught:
            check_atlas(settings(atlas={"name": "Brainnetome", "directory": directory}))
        assert caught.value.exit_code == ExitCode.MISSING_INPUT


@pytest.mark.parametrize("space", SPACES)
def test_an_annotation(space, real_data):
    regions, sources = regions_of(real_data / "atlases/desikan_killiany/rh.aparc.annot", space)
    assert set(regions.names) == set(regions_of("DK")[0].names)
    assert_known_points(regions, sources, DK, "-lh", "-rh")


def test_an_annotation_of_another_brain_is_refused(real_data):
    with pytest.raises(MegrelError, match="not on fsaverage"):
        regions_of(real_data / "anat/sample/label/lh.aparc.annot")


def test_real_volumes_with_their_tables_or_none(real_data):
    atlases, notes = real_data / "atlases", Notes()
    assert_known_points(
        *regions_of(
            atlases / "desikan_killiany/atlas-desikankilliany.nii.gz", exclude=["brainstem"]
        ),
        DK,
        "-lh",
        "-rh",
    )
    assert len(regions_of(atlases / "aal/aal.nii.gz")[0].names) == 116
    regions, _ = regions_of(next(atlases.glob("schaefer/*.nii.gz")), notes=notes)
    assert regions.names == tuple(map(str, range(1, 201)))
    assert "go by number" in notes.warnings[0]


def halves(folder, table, values=(1, 2)):
    """A volume that is stored from right to left; its first number is on the right."""
    volume = np.full((20, 24, 20), values[1], np.float32)
    volume[:10] = values[0]
    affine = np.diag([-10.0, 10, 10, 1])
    affine[:3, 3] = 95, -130, -80
    nib.save(nib.Nifti1Image(volume, affine), folder / "my-halves_v2.nii.gz")
    (folder / "my-halves_v2.tsv").write_bytes(table)
    return folder / "my-halves_v2.nii.gz"


@pytest.mark.parametrize(
    "table",
    [
        b"index\tname\n1\t007\n2\tgauche \xc3\xa9\n",
        '"name";"index"\r\n"007";1\r\n\r\n"gauche é";2\r\n'.encode("utf-16"),
        "# a comment\n0\tnothing\n1\t007\n2\tgauche é\n".encode("latin-1"),
    ],
)
def test_a_users_volume_keeps_its_names_and_sides(tmp_path, table):
    path = halves(tmp_path, table)
    regions, sources = regions_of(path)
    assert names_at(regions, sources, (50, 0, 30)) == ["007"]
    assert names_at(regions, sources, (-50, 0, 30)) == ["gauche é"]
    chosen = settings(atlas={"name": str(path)})
    assert atlas_label(chosen) == "myhalvesv2"
    assert atlas_files(chosen) == [path, tmp_path / "my-halves_v2.tsv"]


@pytest.mark.parametrize(
    ("table", "values", "words"),
    [
        (b"1\ta\n2\ta\n", (1, 2), "2 regions named"),
        (b"1\ta\n1\tb\n", (1, 2), "twice"),
        (b"1\ta\n2\tn/a\n", (1, 2), "cannot be a region's name"),
        (b"x\ty\n1\ta\n", (1, 2), "index and name"),
        (b"1\ta\n2\tb\n", (0.3, 0.7), "not a label volume"),
        (b"1\ta\n2\tb\n", (0, 0), "not a label volume"),
        (b"8\ta\n9\tb\n", (1, 2), "Fewer than two"),
    ],
)
def test_a_faulty_volume_atlas_is_refused_at_the_start(tmp_path, table, values, words):
    with pytest.raises(MegrelError, match=words) as caught:
        check_atlas(settings(atlas={"name": str(halves(tmp_path, table, values))}))
    assert caught.value.exit_code == ExitCode.USAGE


def test_coordinates_become_spheres(tmp_path):
    path, notes = tmp_path / "seeds.tsv", Notes()
    path.write_text("name;x;y;z\n01;-42,5;-26;54\nnear;-42;-22;54\nair;0;0;130\n")
    regions, sources = regions_of(path, {"space": "volume", "spacing_mm": 4}, notes)
    assert regions.names == ("01", "near", "air")
    assert len(regions.members[0]) == pytest.approx(4 / 3 * np.pi * 10**3 / 4**3, rel=0.15)
    assert set(regions.members[0]) & set(regions.members[1])
    np.testing.assert_allclose(sources.mni[regions.centroids[0]], (-42.5, -26, 54), atol=2.1)
    assert "air" in notes.warnings[0]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (["a 0.04 0.02 0.05", "b -0.04 0.02 0.05"], "metres"),
        (["a 40 n/a 50", "b -40 20 50"], "needs x, y and z"),
        (["a 40 20 50", "a -40 20 50"], "2 regions named"),
        (["a 40 20 50", "b -40 20 5", "Total 0 40 55"], "seems to be no region"),
        ([f"r{i} 40 20 50" for i in range(MAX_NODES + 1)], "an atlas has 2 to"),
    ],
)
def test_faulty_coordinates_are_refused(tmp_path, rows, words):
    path = tmp_path / "seeds.tsv"
    path.write_text("\n".join(["name x y z", *rows]).replace(" ", "\t"))
    with pytest.raises(MegrelError, match=words):
        regions_of(path)


def test_exclusion_and_unknown_names():
    names = regions_of("DK", exclude=["insula", "cuneus-lh"])[0].names
    assert set(regions_of("DK")[0].names) - set(names) == {"insula-lh", "insula-rh", "cuneus-lh"}
    with pytest.raises(MegrelError, match="nearest is 'insula'"):
        check_atlas(settings(atlas={"exclude": ["insulla"]}))
    with pytest.raises(MegrelError, match="Choose DK, AAL"):
        check_atlas(settings(atlas={"name": "Destrieux"}))


def test_a_centroid_has_the_least_squared_distance_to_the_others():
    regions, sources = regions_of("DK")
    for members, centroid in zip(regions.members, regions.centroids, strict=True):
        points = sources.mni[members]
        assert members[((points[:, None] - points) ** 2).sum(axis=(1, 2)).argmin()] == centroid


# Centroids that the authors publish for the 200 regions: the first and last of some networks.
SCHAEFER = {
    "LH_Vis": [(-24, -54, -10), (-24, -88, 24)],
    "LH_DorsAttn": [(-44, -48, -20), (-48, 6, 28)],
    "LH_Limbic": [(-24, 22, -20), (-42, 8, -18)],
    "LH_Default": [(-46, 8, -32), (-26, -32, -18)],
    "RH_SomMot": [(52, -14, 4), (20, -30, 70)],
    "RH_SalVentAttn": [(58, -46, 10), (8, 4, 66)],
    "RH_Cont": [(62, -38, 36), (8, 24, 56)],
}


def test_schaefer_by_name_has_its_networks_where_the_authors_put_them(real_data):
    notes = Notes()
    regions, _ = regions_of("schaefer200", notes=notes, directory=str(real_data / "atlases"))
    assert len(regions.names) == 200
    assert all(len(members) for members in regions.members)
    assert not notes.warnings
    assert len(set(networks_in_names(regions.names).values())) == 7
    for network, ends in SCHAEFER.items():
        own = [row for row, name in enumerate(regions.names) if f"_{network}_" in name]
        np.testing.assert_allclose(regions.centres[[own[0], own[-1]]], ends, atol=2.5)


def test_schaefer_as_nilearn_downloads_it(real_data, tmp_path):
    order = tmp_path / "schaefer_2018" / "Schaefer2018_200Parcels_17Networks_order"
    with pytest.raises(MegrelError, match=f"{order.name}.txt.*--atlas-dir") as refusal:
        regions_of("Schaefer200x17", directory=str(tmp_path))
    assert refusal.value.exit_code == ExitCode.MISSING_INPUT
    order.parent.mkdir()
    volume = next(real_data.glob("atlases/schaefer/*.nii.gz"))
    order.with_name(f"{order.name}_FSLMNI152_2mm.nii.gz").symlink_to(volume)
    rows = [f"{n}\t17Networks_LH_VisCent_ExStr_{n}\t120\t18\t131\t0\n" for n in range(1, 201)]
    order.with_suffix(".txt").write_text("".join(rows))
    regions, _ = regions_of("Schaefer200x17", directory=str(tmp_path))
    assert networks_in_names(regions.names[:1]) == {"17Networks_LH_VisCent_ExStr_1": "VisCent"}


def test_a_table_may_name_networks(real_data, tmp_path):
    points = "name\tx\ty\tz\tNetwork\na\t40\t-8\t56\tmotor\nb\t10\t-76\t10\tn/a\n"
    (tmp_path / "points.tsv").write_text(points)
    assert regions_of(tmp_path / "points.tsv")[0].networks == {"a": "motor"}
    (tmp_path / "own.nii.gz").symlink_to(next(real_data.glob("atlases/schaefer/*.nii.gz")))
    (tmp_path / "own.csv").write_text("index,name,network\n1,a,visual\n2,b,\n20,c,motor\n")
    assert regions_of(tmp_path / "own.nii.gz")[0].networks == {"a": "visual", "c": "motor"}
