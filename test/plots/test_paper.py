import pytest

from mpr_ros.plots.paper import run_case
from support import ROOT


@pytest.mark.parametrize(("law", "error"), [("linear", 0.0704), ("cubic", 0.0075)])
def test_the_polynomial_laws_diverge_as_printed_and_track_with_less_damping(law, error):
    assert "diverged" in run_case(f"{law} law from (0, 0)", 1.0).fault
    summary = run_case(f"{law} law from (0, 0)", 0.1).summary()
    assert summary["mean_abs_error"] == pytest.approx(error, abs=5e-5)


@pytest.mark.long
def test_one_command_redraws_the_figures_and_the_docs_have_its_numbers(mpr, tmp_path):
    assert mpr("figures", tmp_path)[0] == 0
    assert (
        len(list(tmp_path.glob("figure?.png"))) == 7 and (tmp_path / "terminal_sets.png").exists()
    )
    page = (ROOT / "docs" / "paper.md").read_text(encoding="utf-8")
    assert (tmp_path / "numbers.md").read_text(encoding="utf-8").split("\n\n")[0] in page
