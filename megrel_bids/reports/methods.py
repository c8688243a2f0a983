"""The methods paragraph, from the sentences that the steps wrote as they ran."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from megrel_bids.derivatives.output import update_text
from megrel_bids.reports.bibliography import Reference, cited, spell_citations
from megrel_bids.reports.blocks import Section
from megrel_bids.reports.folder import Folder, Json
from megrel_bids.reports.revision_notices import other_warnings, revision_warnings
from megrel_bids.reports.sentences import merge_sentences
from megrel_bids.wording import counted, listed

TEXT_FILE, BIBTEX_FILE = "logs/CITATION.md", "logs/CITATION.bib"

# By distribution: the name in print, and the work to cite.
_SOFTWARE = {
    "mne": ("MNE-Python", " [@gramfort2013]"),
    "mne-bids": ("MNE-BIDS", " [@appelhoff2019]"),
    "pybids": ("PyBIDS", ""),
    "statsmodels": ("statsmodels", ""),
    "numpy": ("NumPy", " [@harris2020]"),
    "scipy": ("SciPy", " [@virtanen2020]"),
    "python": ("Python", ""),
    "numba": ("Numba", ""),
    "nibabel": ("NiBabel", ""),
}
_MARKDOWN_SIGNS = re.compile(r"([\\`*<$]|(?<![^\W_])_|\](?=\())")


@dataclass(frozen=True)
class Methods:
    """Paragraphs and the warnings that qualify them, with citations still as ``[@key]``."""

    template: ClassVar[str] = "methods"
    paragraphs: Sequence[str]
    warnings: Sequence[str]

    @property
    def prose(self) -> list[str]:
        return [spell_citations(paragraph) for paragraph in self.paragraphs]

    @property
    def references(self) -> list[Reference]:
        return cited(" ".join(self.paragraphs))

    @property
    def bibtex(self) -> str:
        return "\n".join(reference.bibtex + "\n" for reference in self.references)

    @property
    def markdown(self) -> str:
        """For Pandoc, which resolves the citations."""

        def plain(text: str) -> str:
            return _MARKDOWN_SIGNS.sub(r"\\\1", " ".join(text.split()))

        parts = ["---\nbibliography: CITATION.bib\n---", "# Methods", *map(plain, self.paragraphs)]
        if self.warnings:
            items = "\n".join(f"- {plain(text)}" for text in self.warnings)
            parts += ["## Fallbacks and warnings", items]
        return "\n\n".join(parts) + "\n"


def describe(folder: Folder, recordings: Mapping[str, Json], group: Json) -> Methods:
    """`recordings` maps stems to their ``qc.json``, and `group` is ``group.json`` or empty."""

    def merged(key: str) -> list[str]:
        sentences = merge_sentences([qc.get(key) or [] for qc in recordings.values()])
        return [sentence.told(len(recordings)) for sentence in sentences]

    ours = {stem: qc for stem, qc in recordings.items() if qc.get("Methods")}
    opening = _opening(folder, list(ours), _versions([*ours.values(), group]))
    paragraphs = map(" ".join, (opening, merged("Methods"), group.get("Methods", [])))
    warnings = revision_warnings(recordings.values(), group)
    warnings += merged("Warnings") + other_warnings(group)
    for condition in group.get("Conditions", []):
        warnings += [f"{condition['Name']}: {text}" for text in condition["Warnings"]]
    return Methods(list(filter(None, paragraphs)), warnings)


def _versions(records: Sequence[Json]) -> dict[str, str]:
    """Every version that ran, for each package: jobs may have had different installations."""
    found: dict[str, set[str]] = {}
    for record in records:
        for name, version in record.get("Versions", {}).items():
            found.setdefault(name, set()).add(str(version))
    return {name: "/".join(sorted(versions)) for name, versions in found.items()}


def _opening(folder: Folder, stems: Sequence[str], versions: dict[str, str]) -> list[str]:
    megrel = f"megrel {versions.pop('megrel', '')}".strip()
    if folder.preset:
        megrel += f" (preset {folder.preset})"
    sentences = ["The data were simulated."] if folder.simulated else []
    if stems:
        people = counted(len({stem.partition("_")[0] for stem in stems}), "participant")
        sentences.append(
            f"We analysed {counted(len(stems), 'resting-state MEG recording')} of {people}, "
            f"in BIDS format [@niso2018], with {megrel}."
        )
    elif "numpy" in versions:
        sentences.append(f"We assessed the reliability of tables made elsewhere with {megrel}.")
    if versions:
        names = [(_SOFTWARE.get(name, (name, "")), number) for name, number in versions.items()]
        tools = [f"{name} {number}{citation}" for (name, citation), number in names]
        sentences.append(f"It ran on {listed(tools)}.")
    return sentences


def methods_section(methods: Methods) -> Section:
    return Section(
        "Methods",
        [methods] if methods.paragraphs else [],
        "Written from the steps that really ran, for you to adapt in a paper. "
        f"The text for the whole folder is in {TEXT_FILE}, and its references in {BIBTEX_FILE}.",
    )


def write_citation(output_dir: Path) -> Methods:
    """Write the methods of everything in the folder to ``logs/``, and return them.

    Jobs for other participants may finish meanwhile. Each writes again until the folder is as it
    found it, so whichever write lands last is the complete one.
    """
    while True:
        folder = Folder(output_dir)
        before = folder.records("qc")
        methods = describe(folder, folder.quality, folder.group_record)
        update_text(output_dir / TEXT_FILE, methods.markdown)
        update_text(output_dir / BIBTEX_FILE, methods.bibtex)
        if folder.records("qc") == before:
            return methods
