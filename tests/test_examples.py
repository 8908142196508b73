"""The examples run and show what they claim. Replications run at a small size."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Return a function that runs a script in an empty folder and returns what it prints."""
    monkeypatch.chdir(tmp_path)

    def run_script(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    yield run_script
    plt.close("all")


def numbers(text, label):
    """Return the numbers after ``label``, for each line that has it."""
    found = re.findall(rf"{re.escape(label)} +([-\d].*)", text)
    return [[float(word.rstrip("%")) for word in line.split()] for line in found]


def test_the_tutorial_s_text_agrees_with_its_outputs(run):
    printed = run("tutorial")
    assert "Best: {'peers': 'sender_activity', 'season': 7}" in printed
    assert "Scored from 01 May" in printed  # The search ends on 30 April.
    scores = re.findall(r"error (\S+) hours, (\d+)% in the band", printed)
    model, *baselines = (float(error) for error, _ in scores)
    assert model < min(baselines) and all(int(inside) > 80 for _, inside in scores)
    assert set(re.findall(r"^([A-Z]{3}) +\d", printed, re.MULTILINE)[:2]) == {"ORD", "DFW"}
    below, above = map(int, re.search(r"band: (\d+)%. .* it: (\d+)%", printed).groups())
    assert below < 6 <= above < 17


def test_quickstart_models_beat_the_best_baseline(run):
    sections = run("quickstart").strip().split("\n\n")
    assert len(sections) == 3
    for section in sections:
        model, baseline = (float(line.split()[0]) for line in section.splitlines()[1:])
        assert model < baseline, section


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("ecologist", r"forecast +lower +upper\n.*\n2003"),
        ("economist", r"forecast +0\.1 +0\.9\n.*\n2011-01-01"),
        ("network_analyst", r"forecast +0\.1 +0\.9\n.*\n2001-07-01"),
    ],
    ids=["ecologist", "economist", "network_analyst"],
)
def test_from_a_table_to_a_table(run, name, table):
    assert re.search(table, run(name))
    assert plt.imread(f"{name}.png").std() > 0


def test_the_risk_analyst_s_value_at_risk_holds(run):
    printed = run("risk_analyst")
    rows = re.findall(r"^0\.0[15] .* (\S+)$", printed, re.MULTILINE)
    assert len(rows) == 4 and min(map(float, rows)) > 0.05
    assert re.search(r"0\.01 +shortfall_0\.025\n.*\n2019-01-11", printed)
    assert plt.imread("risk_analyst.png").std() > 0


def test_markov_gnp(run):
    assert numbers(run("markov_gnp"), "Log-likelihood") == [[-181.26339]]
    assert plt.imread("markov_gnp.png").std() > 0


def test_swarch_beats_a_constant_variance(run):
    printed = run("swarch_sp500")
    assert numbers(printed, "SWARCH-t")[0][0] > numbers(printed, "constant variance")[0][0] + 0.1


def test_two_regimes_beat_a_linear_var(run):
    printed = run("var_fedfunds")
    assert numbers(printed, "two regimes")[0][0] > numbers(printed, "one regime")[0][0] + 0.5
    assert plt.imread("var_responses.png").std() > 0


def test_var_coverage(run):
    assert numbers(run("replications/var_coverage", 2), "impulse responses")[0][0] > 0.6


def test_short_samples(run):
    rows = [line.split(" | ") for line in run("replications/short_samples", 1).splitlines()[1:10]]
    plain, wider = (sum(float(row[column].split()[0]) for row in rows) for column in (1, 3))
    assert wider > plain > 0.7 * len(rows)


def test_probit_rodents(run):
    printed = run("probit_rodents")
    for kind in ("coefficients", "correlations"):
        assert 0.8 < numbers(printed, kind)[0][5] < 1.25  # The median ratio of the two errors.
    assert plt.imread("probit_rodents.png").std() > 0


def test_probit_interactions(run):
    printed = run("replications/probit_interactions", 1)
    assert [numbers(printed, f"\n{truth}")[0][1] for truth in (0.6, 0.8)] == [1, 1]
    assert "0.00%, with 0 warnings: A season" in printed


def test_network_flights(run):
    printed = run("network_flights")
    assert re.findall(r"Table (\d)", printed) == list("12345")
    model, today = (numbers(printed, f"\n{name}")[0] for name in ("1 lag", "today"))
    assert all(ours < theirs for ours, theirs in zip(model, today, strict=True))
    assert plt.imread("network_flights.png").std() > 0


def test_franchi_truquet(run):
    joint, two_step = numbers(run("replications/franchi_truquet", 10), "R(1,2)")
    assert [joint[1], two_step[1]] == pytest.approx([-0.2, -0.2], abs=0.03)


def test_kasahara_shimotsu(run):
    coverage = numbers(run("replications/kasahara_shimotsu", 5), "ours")
    assert len(coverage) == 6 and sum(map(sum, coverage)) / 54 > 0.8


def test_markov_starts(run):
    assert "the default: within 0.01 of the best on 3 of 3" in run(
        "replications/markov_starts", 3, 1
    )


def test_pooled_coverage(run):
    estimates = numbers(run("replications/pooled_coverage", 3), "mean estimate")
    assert [row[-1] for row in estimates] == pytest.approx([-0.8] * 4, abs=0.12)


def test_lad_coverage(run):
    coverage = numbers(run("replications/lad_coverage", 1), " 0.5")
    assert len(coverage) == 4 and sum(map(sum, coverage)) / 12 > 0.9
