"""Signal space separation: a multipole expansion about the head, and its fit to the sensors."""

from dataclasses import dataclass, replace
from functools import cached_property

import mne
import numpy as np

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from megrel_bids.preprocessing import multipoles
from megrel_bids.preprocessing.calibration import Calibration
from megrel_bids.preprocessing.components import Filtered
from megrel_bids.preprocessing.headers import NEAREST_SENSOR, head_pose
from megrel_bids.preprocessing.multipoles import Coils, column_pinv, n_moments
from megrel_bids.preprocessing.poses import USUAL_CENTRE, centred, head_centre
from megrel_bids.preprocessing.sample_store import Samples
from megrel_bids.settings.cleaning_settings import Maxwell

_WORST_CONDITION = 1000.0
_LOST_FIELD = 1e-6


@dataclass(frozen=True)
class Expansion:
    """A multipole expansion that is fixed to the head.

    Attributes
    ----------
    frame : array, shape (4, 4)
        From the head to the expansion's own coordinates. Without a head, from the device.
    moments : array
        The internal moments in use.
    """

    frame: FloatArray
    internal: int
    external: int
    moments: IntArray

    def basis(self, coils: Coils, pose: FloatArray) -> FloatArray:
        """The fields of the internal moments in use, then of all the external ones.

        Parameters
        ----------
        pose : array, shape (4, 4)
            From the device to the head, in metres.

        Returns
        -------
        array, shape (n_sensors, n_internal + n_external)
        """
        full = coils.basis(self.frame @ pose, self.internal, self.external)
        return np.hstack([full[:, self.moments], full[:, n_moments(self.internal) :]])

    def inside(self, coils: Coils, pose: FloatArray) -> FloatArray:
        """The internal columns of `basis`."""
        return self.basis(coils, pose)[:, : len(self.moments)]

    def regularised(self, coils: Coils, pose: FloatArray, space: FloatArray) -> "Expansion":
        """The expansion with only its `informative_moments`. An unstable one raises.

        Parameters
        ----------
        pose : array, shape (4, 4)
            From the device to the head, in metres.
        space : array, shape (n_coordinates, n_sensors)
            The `remaining_space` of the good sensors.
        """
        full: FloatArray = space @ coils.basis(self.frame @ pose, self.internal, self.external)
        if len(full) <= full.shape[1]:
            raise MegrelError(
                f"too few sensors for Maxwell filtering: {len(full)} are good, and over "
                f"{full.shape[1]} are needed. Use all of the sensors, or set maxwell.method=off."
            )
        full = _with_orthonormal_outside(full, n_moments(self.internal))
        moments = multipoles.informative_moments(full, self.internal)
        used = np.hstack([full[:, moments], full[:, n_moments(self.internal) :]])
        if np.linalg.cond(used / np.linalg.norm(used, axis=0)) > _WORST_CONDITION:
            raise MegrelError(
                "Maxwell filtering is unstable with these sensors and this head position. Check "
                "the head position, lower maxwell.internal_order, or set maxwell.method=off."
            )
        return replace(self, moments=moments)


def new_expansion(
    info: mne.Info, positions: FloatArray, options: Maxwell, notes: Notes
) -> Expansion:
    """An expansion about the centre of the head, with all of its moments.

    Parameters
    ----------
    info : Info
        Gives the head's pose and shape. Without them a usual origin is taken, with a warning.
    positions : array, shape (n_sensors, 3)
        The sensors' places in the device, in metres.
    """
    pose, origin = head_pose(info), head_centre(info)
    if pose is None:
        notes.warn("The head was not located; Maxwell filtering is centred on the helmet.")
        pose, origin = np.eye(4), np.zeros(3)
    elif origin is None:
        notes.warn("No head shape gives the head's centre; Maxwell filtering took (0, 0, 40) mm.")
        origin = USUAL_CENTRE
    elif _clearance(positions, pose, origin) < NEAREST_SENSOR:
        notes.warn(
            "The head shape's centre is too near a sensor; Maxwell filtering took (0, 0, 40) mm."
        )
        origin = USUAL_CENTRE
    frame = centred(np.eye(4), origin)
    moments = np.arange(n_moments(options.internal_order))
    return Expansion(frame, options.internal_order, options.external_order, moments)


def _clearance(positions: FloatArray, pose: FloatArray, origin: FloatArray) -> float:
    centre = np.linalg.inv(pose)[:3] @ np.r_[origin, 1]
    return float(np.linalg.norm(positions - centre, axis=1).min())


@dataclass(frozen=True)
class Separation:
    """The fit of an expansion to the good sensors.

    Attributes
    ----------
    space : array, shape (n_coordinates, n_sensors)
        The `remaining_space` of the good sensors, once their cross-talk is undone.
    """

    expansion: Expansion
    calibration: Calibration
    space: FloatArray

    @cached_property
    def decoupled(self) -> FloatArray:
        """From the recorded values to the coordinates of the space."""
        return self.space @ self.calibration.decoupler * self.space.any(axis=0)

    def basis(self, pose: FloatArray) -> FloatArray:
        """In those coordinates, the internal moments' fields and then the external ones' span."""
        fields = self.space @ self.expansion.basis(self.calibration.coils, pose)
        return _with_orthonormal_outside(fields, len(self.expansion.moments))

    def solver(self, pose: FloatArray) -> FloatArray:
        """The least-squares fit of both expansions to the sensors (Taulu and Kajola, 2005).

        Parameters
        ----------
        pose : array, shape (4, 4)
            From the device to the head, in metres.

        Returns
        -------
        array, shape (n_moments, n_sensors)
            From the recorded values to the internal moments. Bad sensors have columns of zeros.
        """
        return column_pinv(self.basis(pose))[: len(self.expansion.moments)] @ self.decoupled

    def moments(
        self, data: Filtered, poses: FloatArray, pose_of_sample: IntArray, sizes: FloatArray
    ) -> Samples:
        """The internal moments of a moving head, which compensates its movement.

        Parameters
        ----------
        poses : array, shape (n_poses, 4, 4)
        pose_of_sample : array, shape (n_clean_samples,)
            Indices into `poses`.
        sizes : array, shape (n_moments, 1)
            A factor for each moment.

        Returns
        -------
        Samples, shape (n_moments, n_clean_samples)
        """
        sensors = data.data.part(slice(self.space.shape[1]))
        solvers = [sizes * self.solver(pose) for pose in poses]
        moments = Samples.zeros((len(sizes), sensors.shape[1]), float, sensors.scratch)
        for samples, block in sensors.blocks():
            own, solved = pose_of_sample[samples], np.empty((len(sizes), block.shape[1]))
            for index in np.unique(own):
                solved[:, own == index] = solvers[index] @ block[:, own == index]
            moments[:, samples] = solved
        return moments


def _with_orthonormal_outside(fields: FloatArray, n_inside: int) -> FloatArray:
    """Projectors take some of the external fields away, and leave the others all but alike."""
    outside = fields[:, n_inside:]
    span, sizes, _ = np.linalg.svd(outside / np.linalg.norm(outside, axis=0), full_matrices=False)
    return np.hstack([fields[:, :n_inside], span[:, sizes > _LOST_FIELD * sizes[0]]])
