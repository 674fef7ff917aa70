import pickle
from dataclasses import replace

import pytest


@pytest.fixture
def no_page(monkeypatch):
    """Drawing the report takes longer than these tests' runs."""
    monkeypatch.setattr("platoon_env.suite.report.page._page", lambda runs, keep: "")


@pytest.fixture
def made(monkeypatch):
    """The runs that are made. They stay in this process, which is quicker."""
    keys = []

    def in_this_process(trials, pool, timeout):
        for trial in trials:
            keys.append(trial.key)
            yield replace(trial, train=pickle.loads(trial.train.pickled)).run()

    monkeypatch.setattr("platoon_env.suite.running.runners.locally", in_this_process)
    return keys
