"""Relative source power at its best: the true head, no artefact, no interference, no cleaning.

What it misses of a planted value is the method's limit. Nothing here is megrel's analysis.
"""

import mne
import numpy as np
from scipy.signal.windows import dpss

from megrel_bids.simulation.scene import Scene
from megrel_bids.simulation.template_cortex import load_template

LOADING, EVERY_NTH_POINT = 0.05, 3


class Ideal:
    def __init__(self, design, visit):
        self.scene = Scene.of(design, *visit)
        self.rows = mne.pick_types(self.scene.system, meg="mag")
        self.data = (self.scene.part("brain") + self.scene.part("sensor noise"))[self.rows]
        self.rate = design.sfreq

    def leads(self, region):
        """Shape (sources, sensors, 2)."""
        template, visit = load_template(), self.scene.visit
        places = visit.head.warp(template.cortex[template.regions == region][::EVERY_NTH_POINT])
        along = [np.tile(axis, (len(places), 1)) for axis in np.eye(3)]
        fields = np.stack([visit.dipoles(places, m)(visit.coils)[self.rows].T for m in along], 2)
        return fields @ np.linalg.svd(fields, full_matrices=False)[2][:, :2].swapaxes(1, 2)

    def relative_power(self, region, band, bands):
        length = round(4 * self.rate)
        epochs = self.data[:, : self.data.shape[1] // length * length].reshape(-1, 1, length)
        spectra = np.fft.rfft(epochs * dpss(length, 4, 7)).reshape(
            len(self.rows), -1, length // 2 + 1
        )
        frequencies = np.fft.rfftfreq(length, 1 / self.rate)

        def csd(low, high):
            inside = spectra[..., (frequencies >= low) & (frequencies < high)]
            return inside.reshape(len(inside), -1) @ inside.reshape(len(inside), -1).conj().T

        leads = self.leads(region)
        left = leads.swapaxes(1, 2) @ loaded_inverse(csd(np.min(bands), np.max(bands)))
        filters = np.linalg.solve(left @ leads, left)
        powers = {
            each: np.linalg.eigvalsh(filters @ csd(*each) @ filters.conj().swapaxes(1, 2))[:, -1]
            for each in bands
        }
        return np.mean(powers[band] / sum(powers.values()))


def loaded_inverse(matrix):
    return np.linalg.inv(matrix + LOADING * np.diag(matrix).real.mean() * np.eye(len(matrix)))
