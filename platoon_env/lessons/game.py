"""A game at the station, for the terminal and for a notebook's buttons."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

import platoon_env as pe
from platoon_env.lessons.examples import present
from platoon_env.utils import checks
from platoon_env.utils.text import count

USUAL_SLOTS = 30
TIE = 1e-11  # two actions are as good if their costs differ by less than this share

State = tuple[int, ...]


class Decision(NamedTuple):
    """A state, and the number of trucks that were sent in it."""

    state: State
    sent: int


class Shift:
    """One run of a station: its env, the state that awaits a decision, and the cost so far."""

    def __init__(self, solution: pe.Solution, seed: int) -> None:
        self.env: Any = solution.station.make_env(render_mode="ansi").unwrapped
        self.slots = 0
        self.cost = 0.0
        self._has_horizon = solution.criterion.horizon is not None
        self._observation, _ = self.env.reset(seed=seed)

    @property
    def state(self) -> State:
        """The state as the solution knows it. With a horizon, it ends in the slots gone."""
        seen = tuple(self._observation.tolist())
        return (*seen[:2], self.slots) if self._has_horizon else seen

    def step(self, action: int) -> int:
        """Play one slot, and return how many trucks left."""
        self._observation, _, _, _, info = self.env.step(action)
        self.slots += 1
        self.cost += info["cost"]
        return int(info["dispatched"])


class Game:
    """The player's shift, and beside it the optimal policy's, on the same traffic."""

    def __init__(self, solution: pe.Solution, seed: int, slots: int | None) -> None:
        station = solution.station
        if not isinstance(station, pe.Station | pe.BatchStation | pe.RushHourStation):
            allowed = "a Station, BatchStation or RushHourStation, to be played"
            raise TypeError(checks.complaint("station", allowed, station))
        if station.max_queue is None:
            raise ValueError("an unbounded station cannot be played: give it a max_queue")
        horizon = solution.criterion.horizon
        if slots is None:
            slots = horizon or USUAL_SLOTS
        self.slots = checks.integer("slots", slots, 1, horizon or 1_000_000)
        self._solution = solution
        self._player = Shift(solution, checks.seed(seed))
        self._optimal = Shift(solution, checks.seed(seed))
        self._mistakes: Counter[Decision] = Counter()
        self.n_actions: int = station.n_actions

    @property
    def over(self) -> bool:
        """Whether every slot has been played."""
        return self._player.slots >= self.slots

    def picture(self) -> str:
        """The slots left, the highway and the station, as text."""
        left = count(self.slots - self._player.slots, "slot")
        return f"{left} left to play\n{self._player.env.render()}"

    def allowed(self) -> list[int]:
        """The numbers of trucks that can be sent now."""
        return np.flatnonzero(self._player.env.action_masks()).tolist()

    def hint(self) -> str:
        """The best action now, and how much better it is than the next best."""
        state = self._player.state
        best = self._best_action(state)
        losses = [self._loss(Decision(state, sent)) for sent in self.allowed() if sent != best]
        if not losses:
            why = "there is no choice"
        elif min(losses) == 0:
            why = "another choice is just as good"
        else:
            why = f"anything else costs {min(losses):.3g} more, on average"
        return f"Hint: {self._deed(Decision(state, best))} ({why})."

    def play(self, action: int) -> None:
        """Play one slot, for the player and for the optimal policy."""
        state = self._player.state
        decision = Decision(state, self._player.step(action))
        self._optimal.step(self._best_action(self._optimal.state))
        if self._loss(decision) > 0:
            self._mistakes[decision] += 1

    def review(self) -> str:
        """The two totals, and the player's costliest decisions."""
        if not self._player.slots:
            return "No slot was played."
        lines = [
            f"After {count(self._player.slots, 'slot')}, on the same traffic:",
            f"  your cost             {self._player.cost:,.10g}",
            f"  the optimal policy's  {self._optimal.cost:,.10g}",
        ]
        lost = {wrong: times * self._loss(wrong) for wrong, times in self._mistakes.items()}
        if not lost:
            return "\n".join([*lines, "Every decision of yours was optimal."])
        criterion = self._solution.criterion
        if self._player.slots == criterion.horizon:
            lines.append("Luck blurs those totals: a poor choice can turn out well.")
        else:
            lines.append("Luck, and trucks left waiting at the end, blur those totals.")
        is_plain_total = criterion.discount == 1
        judged_by = "" if is_plain_total else f", by {criterion}"
        lines += [
            "Averaged over all the traffic that could have followed, your choices cost",
            f"{sum(lost.values()):.3g} more than the best ones{judged_by}. The costliest:",
        ]
        for wrong in sorted(lost, key=lost.__getitem__, reverse=True)[:3]:
            times = count(self._mistakes[wrong], "time")
            lines.append(f"  {self._mistake_in_words(wrong)}: {times}, losing {lost[wrong]:.3g}.")
        return "\n".join(lines)

    def _best_action(self, state: State) -> int:
        return int(present(self._solution.policy)[state])

    def _loss(self, decision: Decision) -> float:
        """How much more the decision costs than the best one, all later slots included."""
        costs = present(self._solution.action_costs)[decision.state]
        best = costs[self._best_action(decision.state)]
        loss = float(costs[decision.sent] - best)
        return loss if loss > TIE * max(1.0, abs(best)) else 0.0

    def _mistake_in_words(self, wrong: Decision) -> str:
        queue, offer, *slot = wrong.state
        if not offer:
            passing = "no platoon"
        elif isinstance(self._solution.station, pe.BatchStation):
            passing = f"offer {offer}"
        else:
            passing = "a platoon passing"
        when = f" in slot {slot[0]}" if slot else ""
        best = Decision(wrong.state, self._best_action(wrong.state))
        return (
            f"With {count(queue, 'truck')} and {passing}{when}, "
            f"you {self._deed(wrong)} but should {self._deed(best)}"
        )

    def _deed(self, decision: Decision) -> str:
        if not decision.sent:
            return "hold"
        return f"send {decision.sent}" if decision.state[1] else "send one alone"
