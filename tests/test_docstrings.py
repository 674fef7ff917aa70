"""Each public name has a docstring with an example, and the examples give what they show."""

import doctest
import importlib
import inspect
import pkgutil

import gymnasium as gym
import numpy as np
import pytest

import platoon_env as pe

PUBLIC_MODULES = ["", ".closed_form", ".sb3", ".flags", ".lessons"]


def examples():
    names = (found.name for found in pkgutil.walk_packages(pe.__path__, "platoon_env."))
    for name in names:
        source = importlib.util.find_spec(name).loader.get_source(name)
        if "  >>> " in (source or ""):
            yield name


@pytest.mark.parametrize("name", list(examples()))
@pytest.mark.slow
def test_the_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module, names = importlib.import_module(name), {"pe": pe, "gym": gym, "np": np}
    found = doctest.testmod(module, extraglobs=names, optionflags=doctest.ELLIPSIS)
    assert found.attempted and not found.failed


@pytest.mark.parametrize("ending", PUBLIC_MODULES)
def test_each_public_name_is_explained(ending):
    module = importlib.import_module(f"platoon_env{ending}")
    for name in module.__all__:
        thing = getattr(module, name)
        if callable(thing):
            parts = ["Args:", "Returns:"] * inspect.isfunction(thing) + [">>>"]
            assert all(part in thing.__doc__ for part in parts), name
