"""A person's head, its place in the helmet, and its digitisation."""

from dataclasses import dataclass

import mne
import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from megrel_bids.arrays import FloatArray
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.simulation.design import Heads
from megrel_bids.simulation.template_cortex import load_template

# Of the sphere that fits the upper part of fsaverage's inner skull, in its head frame.
SKULL_CENTRE = np.array([-0.001, 0.011, 0.041])
SKULL_RADIUS = 0.084
HEAD_SHAPE_POINTS = 150
SEATING_STEP = 0.001
SEATING_STEPS = 80


@dataclass(frozen=True)
class Head:
    """A deformation of the template. Its results are in the person's frame, in metres."""

    scale: FloatArray
    bend: FloatArray
    """Shape (3, 3, 3): the displacement along each axis is a quadratic form of the position."""

    @classmethod
    def draw(cls, rng: np.random.Generator, heads: Heads) -> "Head":
        proportions = 1 + heads.proportions * rng.standard_normal(3).clip(-2, 2)
        bend = heads.bend_mm / 1000 * rng.standard_normal((3, 3, 3))
        return cls(rng.uniform(*heads.size) * proportions, bend)

    def warp(self, points: FloatArray) -> FloatArray:
        offsets = (points - SKULL_CENTRE) / SKULL_RADIUS
        return self.scale * points + np.einsum("ijk,...j,...k->...i", self.bend, offsets, offsets)

    @property
    def centre(self) -> FloatArray:
        """The centre of the spherical conductor."""
        return self.warp(SKULL_CENTRE)


def seat(rng: np.random.Generator, head: Head, system: mne.Info, heads: Heads) -> FloatArray:
    """The transform (4, 4) from the device to the person: near the usual one, clear of sensors."""
    turn = np.eye(4)
    angles = heads.turn_degrees * rng.standard_normal(3)
    turn[:3, :3] = Rotation.from_rotvec(angles, degrees=True).as_matrix()
    turn[:3, 3] = head.centre - turn[:3, :3] @ head.centre
    pose = turn @ system["dev_head_t"]["trans"]
    pose[:3, 3] += heads.shift_mm / 1000 * rng.standard_normal(3)

    template = load_template()
    scalp = head.warp(template.scalp)
    tree = KDTree(scalp)
    picks = mne.pick_types(system, meg=True, ref_meg=False)
    in_device = np.array([system["chs"][pick]["loc"][:3] for pick in picks])
    for _ in range(SEATING_STEPS):
        sensors = apply_affine(pose, in_device)
        _, nearest = tree.query(sensors)
        outward = template.scalp_normals[nearest]
        gaps = np.sum((sensors - scalp[nearest]) * outward, axis=1)
        if gaps.min() >= heads.gap_mm / 1000:
            return pose
        pose[:3, 3] += SEATING_STEP * outward[gaps.argmin()]
    raise MegrelError(
        f"A simulated head does not fit {heads.gap_mm:g} mm clear of this system's sensors: "
        "lower the heads' size or gap_mm.",
        ExitCode.USAGE,
    )


def digitise(
    rng: np.random.Generator, head: Head, heads: Heads
) -> tuple[mne.channels.DigMontage, FloatArray]:
    """Fiducials and head shape, and the transform (4, 4) from the person to their frame.

    The measured fiducials define the head frame, so their error moves it, as in a laboratory.
    """
    template = load_template()
    above_ears = np.flatnonzero(template.scalp[:, 2] > 0.005)
    traced = template.scalp[rng.choice(above_ears, HEAD_SHAPE_POINTS, replace=False)]
    points = head.warp(np.vstack([template.fiducials, traced]))
    points += heads.digitiser_mm / 1000 * rng.standard_normal(points.shape)
    to_head = _head_frame(*points[:3])
    points = apply_affine(to_head, points)
    montage = mne.channels.make_dig_montage(
        lpa=points[0], nasion=points[1], rpa=points[2], hsp=points[3:], coord_frame="head"
    )
    return montage, to_head


def _head_frame(lpa: FloatArray, nasion: FloatArray, rpa: FloatArray) -> FloatArray:
    """To MEGIN's frame: x through the ears to the right, and y through the nasion."""
    right = (rpa - lpa) / np.linalg.norm(rpa - lpa)
    origin = lpa + (nasion - lpa) @ right * right
    front = (nasion - origin) / np.linalg.norm(nasion - origin)
    axes = np.array([right, front, np.cross(right, front)])
    return from_matvec(axes, -axes @ origin)
