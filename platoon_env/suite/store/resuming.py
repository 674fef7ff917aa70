"""Adding to a folder: which of its runs stand, and which are made again.

Nothing can tell for sure whether a user's code has changed, since it may depend on any file or
variable. So the user says: `resume` keeps its runs, and `rerun` sets them aside.
"""

from dataclasses import replace
from pathlib import Path

from platoon_env.models.names import name_of
from platoon_env.suite.names import check_distinct
from platoon_env.suite.store import folder as folders
from platoon_env.suite.store.runs import Runs
from platoon_env.suite.store.settings import MismatchError, Settings


def claim(folder: Path, asked: Settings, unloadable: set[str], resume: bool, rerun: bool) -> Runs:
    """Add a request to a locked folder. Returns its whole settings, and the records that stand."""
    found = folders.contents(folder)
    if found.has_format_1:
        raise FileExistsError(
            f"{folder} holds runs of format 1, which cannot be added to: use another folder, and "
            "merge the two with `platoon report`"
        )
    held = found.settings or asked
    check_distinct(asked.agents, held.agents)
    check_distinct(asked.scenarios, held.scenarios)
    finished = [key for key, record in found.records.items() if record["status"] == "ok"]
    agents_with_runs = {key.agent for key in finished}
    for name in unloadable & agents_with_runs:
        raise FileExistsError(
            f"{folder} holds runs of {name}, which now cannot be loaded: mend it, or leave it out "
            "and its runs stay"
        )

    own_agents = {name for name, entry in asked.agents.items() if not entry.reference}
    own_models = {
        name for name, one in asked.scenarios.items() if name_of(one.problem.model) is None
    }
    new_agents = asked.agents.keys() - agents_with_runs
    new_models = own_models - {key.scenario for key in finished}
    if rerun:
        new_models = own_models
        new_agents |= own_agents | {
            name
            for name, entry in asked.agents.items()
            if entry.difference_from(held.agents.get(name, entry))
        }
    try:
        settings = _cleared(held, asked, new_agents, new_models).joined(asked)
    except MismatchError as error:
        raise FileExistsError(
            f"{folder} holds a benchmark with other settings ({error}). Use another folder: "
            "`platoon report` sets two agents of one label side by side. Or, for a changed agent "
            "or model, give it a new label, leave it out, or pass --rerun"
        ) from None
    doubtful = sorted(own_agents - new_agents) + sorted(own_models - new_models)
    if doubtful and not resume:
        raise FileExistsError(
            f"{folder} already holds runs of your own {', '.join(doubtful)}. If that code has not "
            "changed, pass --resume (resume=True) to keep them. Otherwise pass --rerun "
            "(rerun=True), which sets them aside and makes them again"
        )
    if found.settings_error:
        settings = asked.joined(settings)  # in the order that the lost file had

    old = [key for key in found.records if key.agent in new_agents or key.scenario in new_models]
    folders.set_aside(folder, [found.records.pop(key) for key in old])
    folders.write_settings(folder, settings)
    return Runs(settings, found.records)


def _cleared(held: Settings, asked: Settings, agents: set[str], scenarios: set[str]) -> Settings:
    """The folder's settings, in which these agents and scenarios keep only their places."""
    entries = {
        name: replace(asked.agents[name], tracks=[]) if name in agents else entry
        for name, entry in held.agents.items()
    }
    renewed = {name: asked.scenarios[name] for name in held.scenarios if name in scenarios}
    return replace(held.with_agents(entries), scenarios=held.scenarios | renewed)
