"""Which runs are compared: agents are ranked together, on the runs that they all share."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

from platoon_env.suite.scenarios.suites import Suite, suite_of
from platoon_env.suite.seed_lists import seeds_text
from platoon_env.suite.store.records import Key
from platoon_env.suite.store.runs import Cell, Runs

# Runs in one place are shared. It is a scenario, and for a drawn one the seed. On a fixed station
# any seed will do, so there it is the run's turn, with the seeds that most agents have first.
Place = tuple[str, int]


@dataclass(frozen=True)
class Group:
    """Agents on one track, whose `runs` are only the `size` that each shares with the others."""

    name: str  # its track's, with a number for any but the first on that track
    track: str
    runs: Runs
    size: int

    @cached_property
    def suite(self) -> Suite | None:
        return suite_of(self.runs.settings.scenarios)

    @property
    def steps(self) -> int:
        return self.runs.settings.tracks[self.track]

    @property
    def milestones(self) -> list[int]:
        return [step for step in self.suite.milestones if step < self.steps] if self.suite else []

    @property
    def seeds(self) -> str:
        """In words."""
        lists = [entry.seeds for entry in self.runs.settings.agents.values()]
        noun = "seed" if len(lists[0]) == 1 else "seeds"
        return f"{noun} {' or '.join(dict.fromkeys(map(seeds_text, lists)))}"

    def cell(self, agent: str, *scenarios: str) -> Cell:
        return self.runs.cell(self.track, agent, *scenarios)


def groups_of(runs: Runs) -> list[Group]:
    """One for each track, and more for any agents that share no run with those of the first.

    A group begins with the agents that have the commonest place, and has the places that all of
    them share. Any other agent that has all those places joins it, as a baseline.
    """
    groups = []
    for track in runs.settings.tracks:
        keys = _keys_by_place(runs, track)
        waiting, number = list(keys), 1
        while waiting:
            ((commonest, _),) = Counter(place for a in waiting for place in keys[a]).most_common(1)
            shared = set.intersection(*(set(keys[a]) for a in waiting if commonest in keys[a]))
            agents = [agent for agent in keys if shared <= keys[agent].keys()]
            part = _part(runs, {keys[agent][place] for agent in agents for place in shared})
            name = track if number == 1 else f"{track}-{number}"
            groups.append(Group(name, track, part, len(shared)))
            waiting, number = [agent for agent in waiting if agent not in agents], number + 1
    return groups


def _keys_by_place(runs: Runs, track: str) -> dict[str, dict[Place, Key]]:
    """Each agent's runs. It has none on a scenario which others have run, and it has not begun."""
    due = [key for key in runs.due() if key.track == track]
    begun = {(key.agent, key.scenario) for key in due if key in runs.records}
    agents_begun, scenarios_begun = ({pair[i] for pair in begun} for i in (0, 1))
    uses = Counter((key.scenario, key.seed) for key in due)
    found: dict[str, dict[Place, Key]] = defaultdict(dict)
    for (agent, name), keys in groupby(due, lambda key: (key.agent, key.scenario)):
        if agent in agents_begun and name in scenarios_begun and (agent, name) not in begun:
            continue
        is_drawn = bool(runs.settings.scenarios[name].distribution)
        for turn, key in enumerate(sorted(keys, key=lambda key: -uses[key.scenario, key.seed])):
            found[agent][name, key.seed if is_drawn else turn] = key
    return found


def _part(runs: Runs, keys: set[Key]) -> Runs:
    whole, names, seeds = runs.settings, {key.scenario for key in keys}, defaultdict(set)
    for key in keys:
        seeds[key.agent].add(key.seed)
    scenarios = {name: one for name, one in whole.scenarios.items() if name in names}
    agents = {
        a: replace(one, seeds=sorted(seeds[a])) for a, one in whole.agents.items() if seeds[a]
    }
    part = replace(whole, scenarios=scenarios, agents=agents)
    return replace(runs, settings=part, only=keys, selected_from=runs.selected_from or whole)
