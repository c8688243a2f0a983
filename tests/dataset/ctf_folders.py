"""CTF folders of any number of trials, on a real header."""

import struct

import mne
import numpy as np

from tests.dataset.real_bids import write_real

RATE, TRIAL = 100, 200


class CtfFolder:
    """Trials of 2 s. `counts` holds the integers by channel; `save` writes them."""

    def __init__(self, real_data, root, trials=4, before_trigger=0):
        self.path = write_real(real_data, root, "ctf", SamplingFrequency=RATE)
        self.real = real = mne.io.read_raw_ctf(self.path, verbose="error")
        gains = np.array([channel["cal"] for channel in real.info["chs"]])
        first = np.rint(real.get_data(stop=1) / gains[:, None])
        self.counts = np.repeat(first, trials * TRIAL, axis=1).astype(">i4")
        self.sensors = mne.pick_types(real.info, meg=True, ref_meg=False)
        shape = self.counts[self.sensors].shape
        self.counts[self.sensors] = np.random.default_rng(0).integers(1, 1000, shape)
        self.clock = self.counts[real.ch_names.index("SCLK01-177")]
        self.clock[:] = 5_000_000 + 120 * np.arange(trials * TRIAL)
        header = bytearray(self.file(".res4").read_bytes())
        struct.pack_into(">i", header, 1288, TRIAL)
        struct.pack_into(
            ">ddh2xi", header, 1296, RATE, trials * TRIAL / RATE, trials, before_trigger
        )
        self.file(".res4").write_bytes(header)
        self.save()

    def file(self, extension):
        return self.path / (self.path.stem + extension)

    def save(self, files=1):
        trials = self.counts.reshape(len(self.counts), -1, TRIAL).swapaxes(0, 1)
        for number, part in enumerate(np.array_split(trials, files)):
            name = f".{number}_meg4" if number else ".meg4"
            self.file(name).write_bytes(b"MEG41CP\0" + part.tobytes())

    def write_lists(self, name, lists):
        """ClassFile.cls or MarkerFile.mrk, from the rows of each name."""
        kind, items = ("CLASSES", "TRIALS") if name.endswith("cls") else ("MARKERS", "SAMPLES")
        text = f"PATH OF DATASET:\n/data/a1.ds\n\n\nNUMBER OF {kind}:\n{len(lists)}\n\n\n"
        for label, rows in lists.items():
            text += f"CLASSGROUPID:\n3\nNAME:\n{label}\nCOMMENT:\n\nCOLOR:\nRed\nCLASSID:\n1\n"
            text += f"NUMBER OF {items}:\n{len(rows)}\nLIST OF {items}:\nTRIAL NUMBER\n"
            text += "".join(f"      {row}\n" for row in rows) + "\n\n"
        (self.path / name).write_text(text)
