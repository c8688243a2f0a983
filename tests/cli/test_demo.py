import pytest

from megrel_bids.cli.demo import main


@pytest.mark.slow
def test_the_smallest_demo_prints_a_report_that_says_it_is_simulated(tmp_path, capsys):
    assert main([str(tmp_path), "--participants", "3", "--seconds", "12"]) == 0
    report = tmp_path / "derivatives" / "group.html"
    printed = capsys.readouterr()
    assert printed.out == f"{report}\n"
    assert "phase coupling in alpha, caudalmiddlefrontal-lh to supramarginal-rh" in printed.err
    assert "Simulated data" in report.read_text(encoding="utf-8")
