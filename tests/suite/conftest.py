from functools import cache

import pytest

from platoon_env.suite.benchmark import PUBLISHED
from platoon_env.suite.folder import read as read_anew

read_once = cache(read_anew)


@pytest.fixture
def no_page(monkeypatch):
    """Drawing the report takes longer than these tests' runs."""
    monkeypatch.setattr("platoon_env.suite.report._page", lambda results, keep: "")


@pytest.fixture(autouse=True)
def published_is_read_once(monkeypatch):
    def read(path):
        settings, records = (read_once if path in PUBLISHED.values() else read_anew)(path)
        return settings, dict(records)

    monkeypatch.setattr("platoon_env.suite.folder.read", read)
