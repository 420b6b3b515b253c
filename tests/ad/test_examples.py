import importlib
import subprocess
import sys

import numpy as np
import pytest
from desks import ROOT

from qlaift import ad

EXAMPLES = ROOT / "scripts" / "examples"


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    return importlib.import_module


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_it_runs(path):
    run = subprocess.run([sys.executable, path], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "") and run.stdout


@pytest.mark.parametrize("penalty", [0.0, 0.01])
def test_the_three_ways_agree(penalty, example):
    paper = example("hidden_inputs")
    aift = paper.by_aift(20, penalty)()
    np.testing.assert_allclose(aift, paper.by_naive_theorem(20, penalty)(), rtol=1e-8)
    np.testing.assert_allclose(aift, paper.by_bumping(20, penalty)(), rtol=1e-6)


def test_greeks_equal_their_closed_forms(example):
    model, option = example("black_scholes"), np.array([103, 95, 1.7, 0.03, 0.27, 0.011])
    gradient, hessian = model.closed_forms(option)
    np.testing.assert_allclose(ad.grad(model.call)(option), gradient, rtol=1e-13)
    np.testing.assert_allclose(ad.hessian(model.call)(option), hessian, rtol=1e-11)


def test_pathwise_greeks_lie_within_sampling_error(example):
    paths = example("monte_carlo")
    (greeks, errors), exact = paths.greeks_and_errors(), paths.closed_forms(paths.OPTION)[0]
    assert (abs(greeks - exact) < 3 * errors).all() and (errors < 0.01 * abs(exact)).all()


def test_checkpoints_cut_peak_memory_fivefold(example):
    paths, draws = example("monte_carlo"), np.random.default_rng(0).standard_normal((365, 3000))
    (plain, full), (checkpointed, small) = (
        paths.gradient_and_peak(draws, wrap) for wrap in (lambda f: f, ad.checkpoint)
    )
    np.testing.assert_allclose(checkpointed, plain, rtol=1e-11)
    assert full >= 5 * small


def test_a_curve_of_ones_own_has_the_bumped_risk(example):
    curve = example("svensson")
    ladder = 1e-4 * ad.grad(curve.npv)(curve.QUOTES)
    np.testing.assert_allclose(ladder, curve.bumped_ladder(), atol=1e-5 * abs(ladder).max())
