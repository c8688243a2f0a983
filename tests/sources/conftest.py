"""Real headers, and heads that several tests share."""

import mne
import numpy as np
import pytest

from megrel_bids.dataset.anatomy import Anatomy
from megrel_bids.notes import Notes
from megrel_bids.settings.source_settings import SourceSettings
from megrel_bids.sources.coregistration import coregister
from megrel_bids.sources.forward import lead_field
from megrel_bids.sources.heads import build_head


@pytest.fixture(scope="session")
def headers(real_data):
    meg = real_data / "meg"
    kit = [meg / "kit" / f for f in ("test.sqd", "test_mrk.sqd", "test_elp.txt", "test_hsp.txt")]
    with mne.use_log_level("error"):
        ctf = mne.io.read_raw_ctf(meg / "ctf/testdata_ctf_short_discontinuous.ds")
        return {
            "megin": mne.io.read_info(meg / "elekta/sample_audvis_5s_raw.fif"),
            "ctf": ctf.apply_gradient_compensation(3).info,
            "4d": mne.io.read_raw_bti(
                *(meg / "bti" / f for f in ("c,rfDC", "config", "hs_file"))
            ).info,
            "kit": mne.io.read_raw_kit(*kit).info,
        }


@pytest.fixture(scope="session")
def info(headers):
    return headers["megin"]


@pytest.fixture(scope="session")
def head(info):
    return build_head(Anatomy("template"), [info], SourceSettings(), Notes())


@pytest.fixture(scope="session")
def magnetometer_field(head, info):
    magnetometers = mne.pick_info(info, mne.pick_types(info, meg="mag", exclude=()))
    return lead_field(head, magnetometers, coregister(head, info, None, Notes()).trans)


@pytest.fixture
def record_property(record_property):
    """The manual's figures, for ``--junitxml``. Parallel workers cannot send NumPy's numbers."""
    return lambda name, value: record_property(name, np.asarray(value).tolist())
