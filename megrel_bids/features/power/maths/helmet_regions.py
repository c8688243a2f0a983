"""Five regions of a helmet, from the positions of its sensors."""

import numpy as np

from megrel_bids.arrays import FloatArray, IntArray

# Seen from the helmet's centre: to the right, to the front and up.
_DIRECTIONS = {
    "frontal": (0.0, 0.85, 0.53),
    "parietal": (0.0, -0.25, 0.97),
    "occipital": (0.0, -0.99, -0.15),
    "temporal-left": (-0.99, 0.1, -0.1),
    "temporal-right": (0.99, 0.1, -0.1),
}


def helmet_regions(positions: FloatArray) -> dict[str, IntArray]:
    """The sensors of each region: those whose direction from the centre is nearest to its own.

    Parameters
    ----------
    positions : array, shape (n_sensors, 3)
        With x to the right, y to the front and z up, in any unit and from any origin. Sensors with
        NaN are in no region.

    Returns
    -------
    dict
        Row indices by region. Regions with no sensor are left out, and so are all if the sensors
        do not determine a sphere.
    """
    placed = np.flatnonzero(np.isfinite(positions).all(axis=1))
    if len(placed) < 4:
        return {}
    points = positions[placed] - positions[placed].mean(axis=0)
    squares = np.sum(points**2, axis=1)
    centre, _, rank, _ = np.linalg.lstsq(2 * points, squares - squares.mean(), rcond=1e-6)
    if rank < 3:
        return {}
    nearest = np.argmax((points - centre) @ np.array(list(_DIRECTIONS.values())).T, axis=1)
    regions = {name: placed[nearest == index] for index, name in enumerate(_DIRECTIONS)}
    return {name: rows for name, rows in regions.items() if len(rows)}
