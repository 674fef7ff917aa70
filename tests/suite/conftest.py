import pytest


@pytest.fixture
def no_page(monkeypatch):
    """Drawing the report takes longer than these tests' runs."""
    monkeypatch.setattr("platoon_env.suite.report._page", lambda results, keep: "")
