import pytest

from platoon_env.mdp.factored.dynamics import Factored


@pytest.fixture(autouse=True)
def no_tables(request, monkeypatch):
    """Nothing may build a corridor's table by state and action, unless the test says so."""
    if "with_tables" not in request.fixturenames:
        monkeypatch.setattr(Factored, "tables", lambda self: pytest.fail("it built the tables"))


@pytest.fixture
def with_tables():
    pass
