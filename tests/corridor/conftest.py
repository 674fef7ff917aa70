import pytest

from platoon_env.core.corridor.dynamics import CorridorDynamics


@pytest.fixture(autouse=True)
def no_tables(request, monkeypatch):
    """Nothing may build a corridor's table by state and action, unless the test says so."""
    if "with_tables" not in request.fixturenames:
        monkeypatch.setattr(
            CorridorDynamics, "tables", lambda self: pytest.fail("it built the tables")
        )


@pytest.fixture
def with_tables():
    pass
