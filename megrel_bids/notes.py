"""What a step has to tell the user besides its numbers."""

import logging
from dataclasses import dataclass, field

logger = logging.getLogger("megrel")


@dataclass
class Notes:
    """Warnings and methods sentences, on their way to the log, the sidecars and the report.

    Attributes
    ----------
    about : str
        What the notes concern, such as ``sub-01_ses-1_task-rest``. It opens each line of the log.
    """

    about: str = ""
    warnings: list[str] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)

    def warn(self, message: str) -> None:
        """Record a fallback, or anything else that limits the result."""
        if message not in self.warnings:
            self.warnings.append(message)
            logger.warning("%s", f"{self.about}: {message}" if self.about else message)

    def method(self, sentence: str) -> None:
        """Record what really ran, in the past tense. ``[@taulu2006]`` cites a BibTeX key."""
        if sentence not in self.methods:
            self.methods.append(sentence)

    def absorb(self, other: "Notes") -> None:
        """Take over notes that were logged when they were made, such as a cached step's."""
        self.warnings += [text for text in other.warnings if text not in self.warnings]
        self.methods += [text for text in other.methods if text not in self.methods]


class SilentNotes(Notes):
    """Collects warnings without logging them, for a look ahead or an attempt that may fail."""

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def release(self, notes: Notes) -> None:
        """Log everything after all, and hand it to `notes`."""
        for message in self.warnings:
            notes.warn(message)
        for sentence in self.methods:
            notes.method(sentence)
