"""Headers of each MEG system, to simulate on."""

import mne
import numpy as np
from mne.io.constants import FIFF

from megrel_bids.simulation.template_cortex import load_template

SYSTEMS = ("vectorview", "triux", "ctf", "4d", "kit", "opm")


def real_header(system, real_data):
    meg = real_data / "meg"
    with mne.use_log_level("error"):
        if system == "vectorview":
            return mne.io.read_info(meg / "elekta/sample_audvis_trunc_raw_sss.fif")
        if system == "triux":
            return mne.io.read_info(meg / "elekta/triux_bmlhus_erm_raw_sss.fif")
        if system == "ctf":
            return mne.io.read_raw_ctf(meg / "ctf/testdata_ctf_short_discontinuous.ds").info
        if system == "4d":
            files = (meg / "bti" / name for name in ("c,rfDC", "config", "hs_file"))
            return mne.io.read_raw_bti(*files).info
        files = ("test.sqd", "test_mrk.sqd", "test_elp.txt", "test_hsp.txt")
        return mne.io.read_raw_kit(*(meg / "kit" / name for name in files)).info


def opm_header(sites=64):
    """Dual-axis QuSpin sensors, spread evenly over a rigid cap 8 mm off fsaverage's scalp."""
    template = load_template()
    _, y, z = template.scalp.T
    cap = np.flatnonzero(z > 0.015 + 0.3 * y)
    chosen = [cap[z[cap].argmax()]]
    while len(chosen) < sites:
        gaps = np.linalg.norm(template.scalp[cap, None] - template.scalp[chosen], axis=2)
        chosen.append(cap[gaps.min(axis=1).argmax()])
    names = [f"OPM{site:02}{axis}" for site in range(sites) for axis in "ZY"]
    info = mne.create_info(names, 1000.0, "mag")
    origin = np.array([0, 0.01, 0.04])
    for site, vertex in enumerate(chosen):
        radial = template.scalp_normals[vertex]
        across = np.cross(radial, [0.1, 1, 0.2])
        across /= np.linalg.norm(across)
        along = np.cross(radial, across)
        position = template.scalp[vertex] + 0.008 * radial - origin
        for offset, axes in enumerate([(across, along, radial), (radial, across, along)]):
            channel = info["chs"][2 * site + offset]
            channel["loc"] = np.concatenate([position, *axes])
            channel["coil_type"] = FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2
    info["dev_head_t"] = mne.Transform("meg", "head", mne.transforms.translation(*origin))
    return info
