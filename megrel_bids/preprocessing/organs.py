"""The fields that the eyes and the heart can make, to steady a weak artefact's pattern.

An average over a few events still holds brain signal, by chance. Removing it as it is would take
more from the data than a weak artefact had added.
"""

import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.coil_table import is_placed
from megrel_bids.preprocessing.helmet import Helmet
from megrel_bids.preprocessing.multipoles import Coils, degrees_and_orders
from megrel_bids.preprocessing.poses import centred

# Rough places in the head's frame, in metres. The higher degrees make up for where they are not.
ORGANS = {
    "ocular": [(-0.032, 0.08, -0.015), (0.032, 0.08, -0.015)],
    "cardiac": [(-0.02, 0.03, -0.27)],
}
_DEGREE, _STEPS = 3, 30


def organ_fields(helmet: Helmet, kind: str) -> list[FloatArray]:
    """The fields of multipoles about the eyes or the heart.

    Parameters
    ----------
    kind : {"ocular", "cardiac"}

    Returns
    -------
    list of array, shape (n_meg, n_moments)
        One for each degree from 1 to 3; none if the head was not located.
    """
    if helmet.pose is None:
        return []
    channels = helmet.channels[: helmet.n_meg]
    coils = Coils.of(list(filter(is_placed, channels)))
    degrees = degrees_and_orders(_DEGREE)[0]
    fields = np.zeros((len(ORGANS[kind]), len(channels), len(degrees)))
    for field, place in zip(fields, ORGANS[kind], strict=True):
        frame = centred(helmet.pose, np.array(place))
        field[list(map(is_placed, channels))] = coils.basis(frame, _DEGREE, 0)
    return [np.hstack(list(fields[..., degrees == degree])) for degree in np.unique(degrees)]


def steadied(pattern: FloatArray, errors: FloatArray, kinds: list[FloatArray]) -> FloatArray:
    """The posterior mean of a pattern that is some mixture of these kinds of field, or of any.

    How much each kind has in it is fitted by marginal likelihood (Wipf et al., 2010). So a clear
    pattern stays as it is, whatever its shape.

    Parameters
    ----------
    pattern, errors : array, shape (n,)
        An estimate, and its standard errors.
    kinds : list of array, shape (n, n_fields)

    Returns
    -------
    array, shape (n,)
    """
    score, identity = pattern / errors, np.eye(len(pattern))
    scaled = [fields / errors[:, None] for fields in kinds if fields.any()]
    priors = np.array([identity, *(fields @ fields.T for fields in scaled)])
    priors /= np.trace(priors, axis1=1, axis2=2)[:, None, None]
    sizes = np.full(len(priors), score @ score / len(priors))
    for _ in range(_STEPS):
        precision = np.linalg.inv(identity + np.tensordot(sizes, priors, 1))
        misfit = precision @ score
        sizes *= np.sqrt(np.maximum(priors @ misfit @ misfit, 0) / np.tensordot(priors, precision))
    return errors * (score - misfit)
