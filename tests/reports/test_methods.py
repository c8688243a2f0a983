import re
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

import megrel_bids
from megrel_bids.reports import methods
from megrel_bids.reports.bibliography import cited_keys, references, spell_citations
from megrel_bids.reports.group.paper_section import papers
from megrel_bids.reports.sentences import merge_sentences
from tests.reports import folders


def told(*recordings):
    return [sentence.told(len(recordings)) for sentence in merge_sentences(recordings)]


def test_every_work_that_the_code_cites_is_in_the_bibliography():
    code = "".join(p.read_text("utf-8") for p in Path(megrel_bids.__file__).parent.rglob("*.py"))
    keys = set(re.findall(r"@([a-z]+\d{4}[a-z]?)\b", code))
    assert len(keys) > 20
    assert keys | {paper["citation"] for paper in papers().values()} <= references().keys()


def test_each_reference_is_whole_and_named_after_its_author_and_year():
    for key, reference in references().items():
        surname = re.search(r"author = \{(.*?),", reference.bibtex)[1]
        assert key.startswith(re.sub("[^a-z]", "", surname.lower()) + reference.fields["year"])
        assert reference.bibtex.count("{") == reference.bibtex.count("}")
        assert not set("{}\\") & set(reference.full)


def test_citations_are_spelt_out():
    text = "By [@hamalainen1989; @garces2016], [@fischl2012] and [@later2099]."
    assert cited_keys(text) == ["fischl2012", "garces2016", "hamalainen1989", "later2099"]
    assert spell_citations(text) == (
        "By (Hämäläinen and Sarvas, 1989; Garcés et al., 2016), (Fischl, 2012) and (@later2099)."
    )


def test_numbers_that_vary_become_ranges():
    assert told(["ICA removed 10 of 64.5."], ["ICA removed 9 of 64.5."]) == [
        "ICA removed 9 to 10 of 64.5."
    ]
    assert told(["To 1–45 Hz."], ["To 1–100 Hz."]) == ["To 1–(45 to 100) Hz."]


def test_names_with_digits_are_not_merged():
    assert len(told(["MEG0111 was flat."], ["MEG0121 was flat."])) == 2
    assert len(told(["See sub-01."], ["See sub-02."])) == 2


def test_a_fallback_keeps_its_place_and_says_how_often_it_ran():
    assert told(["First.", "Last."], ["First.", "Fallback.", "Last."]) == [
        "First.",
        "Fallback (1 of 2 recordings).",
        "Last.",
    ]


@given(st.lists(st.text("ab 12.,–-", max_size=12), max_size=5), st.integers(1, 3))
def test_recordings_that_agree_are_told_word_for_word(sentences, copies):
    assert told(*[sentences] * copies) == sentences


def finish(root, label, **qc):
    folders.write_json(folders.json_path(root, f"sub-{label}_task-rest", "qc"), qc)


def test_the_citation_files_cover_the_whole_folder(tmp_path):
    step = "tSSS kept {} moments [@taulu2006]."
    finish(tmp_path, "a", Methods=[step.format(70)], Versions={"megrel": "1.0", "mne": "1.13"})
    finish(
        tmp_path,
        "b",
        Methods=[step.format(72)],
        Versions={"megrel": "1.1", "mne": "1.13"},
        Warnings=["<b>ICA</b> was left out."],
    )
    methods.write_citation(tmp_path)
    text = (tmp_path / "logs/CITATION.md").read_text("utf-8")
    assert "2 resting-state MEG recordings of 2 participants" in text
    assert "megrel 1.0/1.1" in text
    assert "MNE-Python 1.13 [@gramfort2013]" in text
    assert "tSSS kept 70 to 72 moments [@taulu2006]." in text
    assert r"- \<b>ICA\</b> was left out (1 of 2 recordings)." in text
    bibtex = (tmp_path / "logs/CITATION.bib").read_text("utf-8")
    assert re.findall(r"@article\{(\w+)", bibtex) == cited_keys(text)


def test_a_job_that_finishes_meanwhile_is_not_lost(tmp_path, monkeypatch):
    finish(tmp_path, "a", Methods=["Ran."])
    write = methods.update_text

    def after_another_job(path, text):
        finish(tmp_path, "b", Methods=["Ran."])
        write(path, text)

    monkeypatch.setattr(methods, "update_text", after_another_job)
    methods.write_citation(tmp_path)
    assert "of 2 participants" in (tmp_path / "logs/CITATION.md").read_text("utf-8")
