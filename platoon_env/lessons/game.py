"""A game at the station, for the terminal and for a notebook's buttons."""

from collections import Counter

import numpy as np

from platoon_env.envs.setup import Setup
from platoon_env.envs.single import PlatoonEnv
from platoon_env.evaluation.grade import Mistake
from platoon_env.mdp.problem import Problem
from platoon_env.solvers.optimum import optimum_of
from platoon_env.utils import checks
from platoon_env.utils.text import count


class Game:
    """The player's env, and beside it the optimal policy's, on the same traffic."""

    def __init__(self, problem: Problem, seed: int, slots: int | None) -> None:
        self.problem, self._optimum = problem, optimum_of(problem)
        horizon = problem.criterion.horizon
        if slots is None:
            slots = horizon or 30
        self.slots = checks.integer("slots", slots, 1, horizon or 1_000_000)
        setup = Setup(problem, render_mode="ansi")
        self._mine, self._best = PlatoonEnv(setup), PlatoonEnv(setup)
        for env in (self._mine, self._best):
            env.reset(seed=checks.seed(seed))
        self._mistakes: Counter[tuple[int, int]] = Counter()

    @property
    def over(self) -> bool:
        return self._mine._slots >= self.slots

    def picture(self) -> str:
        return str(self._mine.render())

    def allowed(self) -> list[int]:
        """The numbers of trucks that can be sent now."""
        return np.flatnonzero(self._mine.action_masks()).tolist()

    def hint(self) -> str:
        state = self._mine._state
        best, losses = self._optimum.actions[state], self._optimum.loss[state]
        others = [losses[action] for action in self.allowed() if action != best]
        why = f"anything else loses {min(others):.3g} or more" if others else "there is no choice"
        return f"Hint: {f'send {best}' if best else 'hold'} ({why})."

    def play(self, action: int) -> None:
        state = self._mine._state
        sent = self._mine.step(action)[4]["dispatched"]
        self._best.step(int(self._optimum.actions[self._best._state]))
        if self._optimum.loss[state, sent] > 0:
            self._mistakes[state, sent] += 1

    def review(self) -> str:
        played, tables, loss = self._mine._slots, self.problem.tables, self._optimum.loss
        if not played:
            return "No slot was played."
        lines = [
            f"After {count(played, 'slot')}, on the same traffic:",
            f"  your cost             {self._mine._spent:,.10g}",
            f"  the optimal policy's  {self._best._spent:,.10g}",
        ]
        lost = {pair: times * float(loss[pair]) for pair, times in self._mistakes.items()}
        if not lost:
            return "\n".join([*lines, "Every decision of yours was optimal."])
        lines.append(
            "Luck, and trucks left waiting at the end, blur those totals. In expectation "
            f"({self.problem.criterion}),\n"
            f"your decisions lost {sum(lost.values()):.3g}. The costliest:"
        )
        for state, sent in sorted(lost, key=lost.__getitem__, reverse=True)[:3]:
            best, excess = int(self._optimum.actions[state]), lost[state, sent]
            mistake = Mistake(
                tables.space.state(state),
                sent,
                best,
                excess,
                self.problem.traits.wording(tables.space),
            )
            times = count(self._mistakes[state, sent], "time")
            lines.append(f"  {mistake._words('you')}: {times}, losing {excess:.3g}.")
        return "\n".join(lines)
