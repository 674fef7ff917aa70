"""Which runs are compared: agents are ranked together, on the runs that they all share."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

from platoon_env.suite.scenarios.suites import Suite, suite_of
from platoon_env.suite.store.runs import Cell, Runs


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

    def cell(self, agent: str, *scenarios: str) -> Cell:
        return self.runs.cell(self.track, agent, *scenarios)


def groups_of(runs: Runs) -> list[Group]:
    """One for each track, and more for any agents that share no run with the others."""
    groups = []
    for track in runs.settings.tracks:
        seeds = _seeds_by_place(runs, track)
        due = {agent: list(product(runs.due_on(agent), seeds[agent])) for agent in seeds}
        number = 0
        while wanted := Counter(run for its_runs in due.values() for run in its_runs):
            ((commonest, _),) = wanted.most_common(1)
            agents = [agent for agent in due if commonest in due[agent]]
            shared = set.intersection(*(set(due.pop(agent)) for agent in agents))
            names, places = map(set, zip(*shared, strict=True))
            part = _part(runs, names, {one: [seeds[one][i] for i in places] for one in agents})
            number += 1
            name = track if number == 1 else f"{track}-{number}"
            groups.append(Group(name, track, part, len(shared)))
    return groups


def _seeds_by_place(runs: Runs, track: str) -> dict[str, dict[int, int]]:
    """Each agent's seeds, by their places. Runs in one place on one scenario are shared.

    A drawn station has its seed's place. On a fixed one any seed will do, so there agents get
    equally many, and first those that most of them have.
    """
    seeds = {agent: runs.settings.agents[agent].seeds for agent in runs.settings.agents_on(track)}
    if runs.is_drawn:
        return {agent: {seed: seed for seed in own} for agent, own in seeds.items()}
    uses = Counter(seed for own in seeds.values() for seed in own)
    return {
        agent: dict(enumerate(sorted(own, key=lambda seed: -uses[seed])))
        for agent, own in seeds.items()
    }


def _part(runs: Runs, names: set[str], seeds: dict[str, list[int]]) -> Runs:
    whole = runs.settings
    scenarios = {name: one for name, one in whole.scenarios.items() if name in names}
    agents = {agent: replace(whole.agents[agent], seeds=sorted(seeds[agent])) for agent in seeds}
    part = replace(whole, scenarios=scenarios, agents=agents)
    return replace(runs, settings=part, selected_from=runs.selected_from or whole)
