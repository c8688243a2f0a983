"""Random numbers that depend on nothing but what they are for."""

import zlib

import numpy as np


def stream(seed: int, purpose: str, *indices: int) -> np.random.Generator:
    """A generator of its own for each ingredient, participant and visit.

    Switching one ingredient off thus leaves every other sample of the simulation as it was.
    """
    key = (zlib.crc32(purpose.encode()), *indices)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
