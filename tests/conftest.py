from pathlib import Path

import osqp
import pytest
from hypothesis import settings

from sklearn_qtf._solver import Solver, stack

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of published results and real measurements, kept beside the clone."""
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("the reference data is not beside this clone")
    return folder


@pytest.fixture
def osqp_setups(monkeypatch):
    """A list that grows each time OSQP factorises."""
    calls, setup = [], osqp.OSQP.setup

    def counted(self, *args, **kwargs):
        calls.append(self)
        return setup(self, *args, **kwargs)

    monkeypatch.setattr(osqp.OSQP, "setup", counted)
    return calls


@pytest.fixture
def solves(monkeypatch):
    """A list of the problems that reach a solver."""
    problems, solve = [], Solver.__call__
    monkeypatch.setattr(stack, "solve_many", lambda many, *_: [None] * len(many))

    def counted(self, problem):
        problems.append(problem)
        return solve(self, problem)

    monkeypatch.setattr(Solver, "__call__", counted)
    return problems
