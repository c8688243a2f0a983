import mne
import numpy as np
import pytest

from megrel_bids.simulation.fields import Coils, directions
from megrel_bids.simulation.systems import noise_scales, sensor_header
from tests.simulation.headers import SYSTEMS, opm_header, real_header

CENTRE = np.array([0.0, 0.01, 0.04])


@pytest.fixture(scope="module")
def system():
    return sensor_header(None, 300.0)


@pytest.mark.parametrize("name", SYSTEMS)
def test_current_dipoles_match_mnes_sphere_model_on_the_header_as_read(real_data, name):
    header = opm_header() if name == "opm" else real_header(name, real_data)
    rng, system = np.random.default_rng(0), sensor_header(header, 300.0)
    positions, moments = CENTRE + 0.055 * directions(rng, 5), directions(rng, 5)
    if name == "triux":
        # An empty room has no head position.
        header["dev_head_t"] = system["dev_head_t"]
    with mne.use_log_level("error"):
        space = mne.setup_volume_source_space(pos={"rr": positions, "nn": moments})
        sphere = mne.make_sphere_model(CENTRE, None)
        forward = mne.make_forward_solution(header, None, space, sphere, eeg=False, ignore_ref=True)
    expected = np.einsum("csx,sx->cs", forward["sol"]["data"].reshape(-1, 5, 3), moments)

    rows = [system.ch_names.index(sensor) for sensor in forward["sol"]["row_names"]]
    coils = Coils.of(system).moved(system["dev_head_t"]["trans"])
    error = coils.current_dipoles(positions, moments, CENTRE)[rows] - expected
    scales = noise_scales(system)[rows, None]
    # MNE integrates over more points of each coil.
    assert np.linalg.norm(error / scales) < 0.01 * np.linalg.norm(expected / scales)


def test_a_magnetic_dipole_on_a_magnetometers_axis_gives_the_closed_form(system):
    row = system.ch_names.index("MEG0111")
    position, normal = system["chs"][row]["loc"][:3], system["chs"][row]["loc"][9:]
    gain = Coils.of(system).magnetic_dipoles(np.array([position + 2 * normal]), normal[None])
    assert gain[row, 0] == pytest.approx(1e-7 * 2 / 2**3, rel=1e-3)
