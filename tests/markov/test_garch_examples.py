"""The GARCH example and the replication of regime_test's size run, and show what they claim."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def test_leverage_and_tails_help_on_held_out_days(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / "garch_sp500.py"))
    plt.close("all")
    rows = re.findall(r"(-\d\.\d+) +([\d.]+)% +([\d.]+)%", capsys.readouterr().out)
    plain, gjr, switching, recommended = ([float(number) for number in row] for row in rows)
    assert plain[0] + 0.03 < min(gjr[0], switching[0], recommended[0])
    assert 0.5 < switching[1] < 2 and 4 < switching[2] < 6.5
    assert plt.imread("garch_sp500.png").std() > 0


def test_regime_test_seldom_rejects_a_linear_model(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["regime_test_size", "8"])
    p_values = runpy.run_path(str(EXAMPLES / "replications/regime_test_size.py"))["p_values"]
    assert (p_values <= 0.05).sum() <= 2 and 0.25 < p_values.mean() < 0.75
