"""The field of the brain: background activity and the planted sources."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from megrel_bids.arrays import ComplexArray, FloatArray
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.simulation.design import CohortDesign
from megrel_bids.simulation.fields import Coils, directions, tangents
from megrel_bids.simulation.moving_head import Source
from megrel_bids.simulation.random_streams import stream
from megrel_bids.simulation.simulated_heads import Head
from megrel_bids.simulation.template_cortex import load_template
from megrel_bids.simulation.waveforms import Clock, mixed_spectrum, to_samples

NANO = 1e-9
# Takes every dipole off the vertices of the template.
SCATTER = 0.001
# The 1/f spectrum is flat below the first frequency, and falls as 1/f³ above the second.
KNEES_HZ = (1.0, 60.0)
ALPHA_WIDTH_HZ = 0.8
# Alpha is strongest at the occipital pole, and a quarter of that far from it.
ALPHA_CENTRE = np.array([0.0, -0.06, 0.05])
ALPHA_REACH = 0.05
ALPHA_FLOOR = 0.25


@dataclass(frozen=True)
class Visit:
    """One participant in the helmet. Indices count from 0, and `coils` are in the head's frame."""

    design: CohortDesign
    participant: int
    session: int
    head: Head
    coils: Coils
    clock: Clock
    values: dict[str, float]

    def person_rng(self, purpose: str) -> np.random.Generator:
        """For what is the same at each of the person's visits."""
        return stream(self.design.seed, purpose, self.participant)

    def rng(self, purpose: str) -> np.random.Generator:
        return stream(self.design.seed, purpose, self.participant, self.session)

    def dipoles(self, positions: FloatArray, moments: FloatArray) -> Callable[[Coils], FloatArray]:
        """The gain of current dipoles in this head, wherever the coils are."""
        return lambda coils: coils.current_dipoles(positions, moments, self.head.centre)


def background_field(visit: Visit) -> FloatArray:
    """1/f activity and an alpha rhythm in a still head, shape (n_sensors, n_samples)."""
    places, gain = _background_dipoles(visit)
    return to_samples(_background_spectrum(visit, places, gain(visit.coils)), visit.clock)


def background_source(visit: Visit) -> Source:
    """The same activity dipole by dipole, which is slower but lets the head move."""
    places, gain = _background_dipoles(visit)
    spectrum = _background_spectrum(visit, places, np.eye(len(places)))
    return Source(gain, to_samples(spectrum, visit.clock))


def _background_dipoles(visit: Visit) -> tuple[FloatArray, Callable[[Coils], FloatArray]]:
    person, count = visit.person_rng("background"), visit.design.background.dipoles
    places = person.choice(load_template().cortex, count)
    positions = visit.head.warp(places + SCATTER * person.standard_normal(places.shape))
    moments = visit.design.strength * NANO * directions(person, count)
    return places, visit.dipoles(positions, moments)


def _background_spectrum(visit: Visit, places: FloatArray, gain: FloatArray) -> ComplexArray:
    frequencies = visit.clock.frequencies
    fall = np.hypot(frequencies, KNEES_HZ[0]) ** visit.values["background_exponent"]
    one_over_f = 1 / fall / (1 + (frequencies / KNEES_HZ[1]) ** 2)
    detuning = (frequencies - visit.values["alpha_frequency"]) / ALPHA_WIDTH_HZ
    peak = np.exp(-(detuning**2) / 2) * (np.abs(detuning) < 4)
    nearness = np.exp(-np.sum((places - ALPHA_CENTRE) ** 2, axis=1) / (2 * ALPHA_REACH**2))
    alpha = visit.values["alpha_moment"] * (ALPHA_FLOOR + (1 - ALPHA_FLOOR) * nearness)

    rng = visit.rng("background")
    spectrum = mixed_spectrum(rng, gain * visit.values["background_moment"], one_over_f)
    spectrum += mixed_spectrum(rng, gain * alpha, peak)
    return spectrum


def planted_sources(visit: Visit) -> list[Source]:
    """Each planted source, with a time course in nAm for each of its places."""
    sources, unit = [], visit.design.strength * NANO
    for source in visit.design.planted:
        purpose = f"planted {source.name}"
        person = visit.person_rng(purpose)
        places = np.array([load_template().locate(place) for place in source.places])
        positions = visit.head.warp(places + SCATTER * person.standard_normal(places.shape))
        moments = unit * tangents(person, positions, visit.head.centre)
        courses = source.time_courses(visit.rng(purpose), visit.clock, visit.values[source.name])
        if courses.shape != (len(places), visit.clock.n_samples) or not np.isfinite(courses).all():
            raise MegrelError(
                f"The planted source {source.name!r} does not give one finite time course for "
                "each of its places. A coupling takes two places and values from 0 to 1.",
                ExitCode.USAGE,
            )
        gain = visit.dipoles(positions, moments)
        if source.extent_mm:
            patches = [_patch(visit, place, source.extent_mm / 1000, unit) for place in places]
            gain = partial(_summed, patches)
        sources.append(Source(gain, courses))
    return sources


def _patch(
    visit: Visit, centre: FloatArray, radius: float, moment: float
) -> Callable[[Coils], FloatArray]:
    """Dipoles that share `moment` by their area. Those on facing walls of a fold cancel."""
    template = load_template()
    points = template.patch(centre, radius)
    areas = template.areas[points]
    moments = moment * areas / np.linalg.norm(areas, axis=1).sum()
    return visit.dipoles(visit.head.warp(template.cortex[points]), moments)


def _summed(patches: list[Callable[[Coils], FloatArray]], coils: Coils) -> FloatArray:
    return np.column_stack([patch(coils).sum(axis=1) for patch in patches])
