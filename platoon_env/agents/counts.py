"""What a learner has seen of a model: its states, their allowed actions, and where those led."""

import numpy as np
from scipy.sparse import csr_array

from platoon_env.utils.types import Array, Floats, Ints

END = 0  # the number of a made-up state that follows the end of an episode
REAL = slice(1, None)  # the states, or the pairs, without END and its one pair


class Counts:
    """States get numbers as they are first seen, so the tables grow with the experience alone.

    A *pair* is a state with an action that it allows. A state's pairs have consecutive numbers.
    The public arrays are as `update` last left them. The private lists behind them are always
    current, since a list can grow cheaply at every step.

    Attributes:
        indices: `[state]`: the env's index of each. `END` has -1.
        first_pair: `[state]`: the number of its first pair.
        states, actions: `[pair]`.
        tries, reward_sums: `[pair]`.
        transitions: `[pair, state]`: how often the pair led to the state.
    """

    def __init__(self) -> None:
        self._numbers = {-1: END}
        self._first_pair, self._actions = [0], [0]
        self._new: list[tuple[int, float, int]] = []
        self.reward_sums: Floats = np.zeros(0)
        self.transitions = csr_array((0, 0))
        self.add(0, 0.0, END)  # after the end, nothing happens
        self.update()

    def number_of(self, index: int, mask: Array) -> int:
        number = self._numbers.get(index)
        if number is None:
            number = self._numbers[index] = len(self._numbers)
            self._first_pair.append(len(self._actions))
            self._actions += np.flatnonzero(mask).tolist()
        return number

    def pairs_of(self, state: int) -> range:
        is_last = state + 1 == len(self._first_pair)
        end = len(self._actions) if is_last else self._first_pair[state + 1]
        return range(self._first_pair[state], end)

    def action_of(self, pair: int) -> int:
        return self._actions[pair]

    def add(self, pair: int, reward: float, following: int) -> None:
        self._new.append((pair, reward, following))

    def update(self) -> None:
        """Bring the arrays up to date."""
        self.indices: Ints = np.array(list(self._numbers))
        self.first_pair: Ints = np.array(self._first_pair)
        self.actions: Ints = np.array(self._actions)
        shape = len(self.actions), len(self.indices)
        self.states: Ints = np.repeat(range(shape[1]), np.diff(self.first_pair, append=shape[0]))
        new = np.array(self._new).reshape(-1, 3)
        pairs, rewards, following = new[:, 0].astype(int), new[:, 1], new[:, 2].astype(int)
        self._new = []

        earlier = np.pad(self.reward_sums, (0, shape[0] - len(self.reward_sums)))
        self.reward_sums = earlier + np.bincount(pairs, rewards, shape[0])
        self.transitions.resize(shape)
        self.transitions += csr_array((np.ones(len(pairs)), (pairs, following)), shape)
        self.tries: Floats = self.transitions.sum(axis=1)

    def mean_rewards(self) -> Floats:
        """`[pair]`, with 0 for one that was never tried."""
        means: Floats = self.reward_sums / np.maximum(self.tries, 1)
        return means

    def nearby(self, rng: np.random.Generator) -> Ints:
        """`[pair]`: at random, its own state or one that some action has led to from there."""
        n = len(self.indices)
        pairs, following = self.transitions.nonzero()
        links = np.append(self.states[pairs], range(n)), np.append(following, range(n))
        graph = csr_array((np.ones(len(links[0])), links), (n, n))
        choices = rng.integers(np.diff(graph.indptr)[self.states])
        places: Ints = graph.indices[graph.indptr[self.states] + choices]
        return places

    def best_pairs(self, scores: Floats) -> Ints:
        """`[state]`: the first of its pairs with the highest score."""
        highest = np.maximum.reduceat(scores, self.first_pair)[self.states]
        candidates = np.where(scores == highest, np.arange(len(scores)), len(scores))
        best: Ints = np.minimum.reduceat(candidates, self.first_pair)
        return best
