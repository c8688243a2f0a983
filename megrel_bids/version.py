__version__ = "0.1.0"

# The layout and meaning of stored results and settings: `MegrelFormat` in each sidecar.
FORMAT_VERSION = 1

# What each revision of the methods corrected in the one before. A release that moves a number of
# the participant level adds one; see CONTRIBUTING.md. A result with none is of the first.
CORRECTIONS = {
    2: (
        "tSSS removed brain signal where a rhythm was strong",
        "sound sensors over a strong source were marked bad",
        "a heartbeat or blinks could be removed at one visit and left at another",
        "some marks of artefacts were missed or misread, and some CTF data were dropped",
        "the head could be misplaced, as when CTF's coils were taken for landmarks",
        "earlier Maxwell filtering, applied projectors and faulty EOG or ECG leads were misread",
        "blanked stretches and some dead sensors were kept as data",
        "the floor of connectivity was the empty room, which measures with no coupling beat",
    ),
}
# `MethodsRevision` in each sidecar.
METHODS_REVISION = max(CORRECTIONS)
