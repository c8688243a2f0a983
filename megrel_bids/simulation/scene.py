"""All that goes into one visit, part by part."""

from dataclasses import dataclass, replace
from functools import cached_property

import mne
import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.simulation import artifacts
from megrel_bids.simulation.brain import (
    Visit,
    background_field,
    background_source,
    planted_sources,
)
from megrel_bids.simulation.design import CohortDesign, SensorErrors
from megrel_bids.simulation.fields import Coils
from megrel_bids.simulation.moving_head import Source, Track, gain_of, single
from megrel_bids.simulation.random_streams import stream
from megrel_bids.simulation.room import interference, sensor_noise
from megrel_bids.simulation.sensor_errors import Sensors
from megrel_bids.simulation.simulated_heads import Head, digitise, seat
from megrel_bids.simulation.systems import sensor_header
from megrel_bids.simulation.waveforms import Clock

LOW_PASS_ORDER = 4


@dataclass(frozen=True)
class Scene:
    """One visit before it is recorded. Fields have a row for each channel of `system`."""

    visit: Visit
    system: mne.Info
    device: Coils
    """The sensors with their errors, in the device's frame."""
    pose: FloatArray
    """From the device to the person, at the start."""
    track: Track | None

    @classmethod
    def of(cls, design: CohortDesign, participant: int, session: int) -> "Scene":
        """Both indices count from 0."""
        seed, heads = design.seed, design.heads
        system = sensor_header(design.system, design.sfreq)
        head = Head.draw(stream(seed, "head", participant), heads)
        pose = seat(stream(seed, "seat", participant, session), head, system, heads)
        values = {name: float(each[participant, session]) for name, each in design.values().items()}
        clock = Clock(round(design.seconds * design.sfreq), design.sfreq)
        device = Sensors.draw(system, design.sensors, seed).coils()
        visit = Visit(design, participant, session, head, device.moved(pose), clock, values)
        track = None
        if heads.movement_mm:
            track = Track.draw(visit.rng("movement"), pose, head.centre, heads, clock)
        return cls(visit, system, device, pose, track)

    @cached_property
    def digitisation(self) -> tuple[mne.channels.DigMontage, FloatArray]:
        """The digitised points, and the transform from the person to their frame."""
        return digitise(self.visit.rng("digitiser"), self.visit.head, self.visit.design.heads)

    @cached_property
    def artifacts(self) -> dict[str, artifacts.Artifact]:
        visit = self.visit
        found = {
            "blink": artifacts.blinks(visit),
            "heartbeat": artifacts.heartbeats(visit),
            "muscle": artifacts.muscle_bursts(visit),
            "jump": artifacts.jumps(visit, self.system),
        }
        if visit.design.artifacts.nearby_pt:
            found["nearby"] = artifacts.nearby_source(visit, self.system)
        return found

    def sources(self, part: str) -> list[Source]:
        """Those of ``planted``, ``room`` (with the mains), or one of the `artifacts`."""
        if part == "planted":
            return planted_sources(self.visit)
        if part == "room":
            return self.room("rest", self.visit.clock)
        return [self.artifacts[part]]

    def part(self, name: str) -> FloatArray:
        """One part of the rest recording alone: ``brain``, ``sensor noise``, or as in `sources`."""
        if name == "brain":
            data = self._background.copy()
            if planted := self.sources("planted"):
                data += self._field(planted)
        elif name == "sensor noise":
            data = self._sensor_noise("rest", self.visit.clock)
        else:
            data = self._field(self.sources(name))
        return self.acquired(data)

    def ideal(self, dev_head_t: FloatArray | None = None) -> "Scene":
        """The same at sensors without errors; with `dev_head_t`, of a head held still there."""
        device = Sensors.draw(self.system, SensorErrors(), seed=0).coils()
        pose, track = self.pose, self.track
        if dev_head_t is not None:
            pose, track = np.linalg.solve(self.digitisation[1], dev_head_t), None
        return Scene(
            replace(self.visit, coils=device.moved(pose)), self.system, device, pose, track
        )

    def rest(self) -> FloatArray:
        """The sum of all parts, before faults and the low-pass."""
        data = self._sensor_noise("rest", self.visit.clock)
        data += self._field(
            [*self.sources("planted"), *self.artifacts.values(), *self.sources("room")]
        )
        data += self._background
        return data

    def empty_room(self, clock: Clock) -> FloatArray:
        data = self._sensor_noise("empty room", clock)
        data += self._still(self.room("empty room", clock))
        return data

    def room(self, task: str, clock: Clock) -> list[Source]:
        design, rng = self.visit.design, self.visit.rng(f"{task} interference")
        pairs = interference(rng, self.system, self.device, clock, design.noise, design.seed)
        return [Source.fixed(*pair) for pair in pairs]

    def acquired(self, data: FloatArray) -> FloatArray:
        """Signals behind the recording's own low-pass, if it has one."""
        design = self.visit.design
        if design.low_pass is None:
            return data
        # It takes a second to load, in every worker.
        from scipy.signal import butter, sosfiltfilt

        sections = butter(LOW_PASS_ORDER, design.low_pass, fs=design.sfreq, output="sos")
        return sosfiltfilt(sections, data)

    def _sensor_noise(self, task: str, clock: Clock) -> FloatArray:
        rng = self.visit.rng(f"{task} sensors")
        return sensor_noise(rng, self.system, clock, self.visit.design.noise)

    @cached_property
    def _background(self) -> FloatArray:
        if self.track is None:
            return background_field(self.visit)
        return self._field([background_source(self.visit)])

    def _field(self, sources: list[Source]) -> FloatArray:
        if self.track is None:
            return self._still(sources)
        return self.track.field(sources, self.device, self.visit.clock)

    def _still(self, sources: list[Source]) -> FloatArray:
        courses = np.vstack([source.courses for source in sources])
        return gain_of(sources, self.visit.coils) @ single(courses)
