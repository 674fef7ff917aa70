"""`platoon play`: run the station yourself, a key a slot."""

import argparse
import os
import secrets
import sys

import platoon_env as pe
from platoon_env import flags
from platoon_env.cli.output import say
from platoon_env.lessons.game import Game
from platoon_env.models.kinds import is_station

_ENDING_KEYS = "\x03\x04\x1a"  # Ctrl-C, Ctrl-D and Ctrl-Z, where they come as characters


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--slots", "--steps", type=int, metavar="N", help="the game's length (30)")
    parser.add_argument("--seed", type=int, help="the traffic (by default new each time)")
    parser.add_argument("--hints", action="store_true", help="show the best action in each slot")
    flags.add_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    problem = flags.problem_from(arguments)
    seed = secrets.randbelow(10_000) if arguments.seed is None else arguments.seed
    if not is_station(problem.model):
        raise ValueError(f"the game is played at a station, and {problem.model} is not one")
    solution = pe.solve(problem.model, **vars(problem.criterion))
    game = Game(solution, seed, arguments.slots)
    numbers = ", or a digit for that many" * (game.n_actions > 2)
    keys = f"h holds, d dispatches{numbers}, ? gives a hint, q quits"
    say(
        f"You run the station for {game.slots} slots (--seed {seed}). Each truck left waiting "
        f"costs 1 a slot, and one that leaves with no platoon costs {problem.model.kappa:g}. "
        f"[T] is a waiting truck, and [_] a free place in a platoon. Keys: {keys}."
    )
    while not game.over:
        print(f"\n{game.picture()}", end="")
        if arguments.hints:
            print(game.hint())
        action = _ask(game, keys)
        if action is None:
            break
        game.play(action)
    print(f"\n{game.review()}")


def _ask(game: Game, keys: str) -> int | None:
    """The player's action, or None to stop."""
    largest = game.n_actions - 1
    while True:
        print("> ", end="", flush=True)
        key = _key()
        print(key if key.isprintable() else "")
        if key in ("q", ""):
            return None
        if key in ("h", "d"):
            return largest * (key == "d")
        if key in "0123456789" and int(key) <= largest:
            return int(key)
        print(game.hint() if key == "?" else f"Keys: {keys}.")


def _key() -> str:
    """One key, with no Enter, on any system. Empty at the end of the input, or on Ctrl-C."""
    try:
        if sys.stdin.isatty():
            return _key_from_terminal().lower().strip(_ENDING_KEYS)
        while (key := sys.stdin.read(1)).isspace():
            pass
        return key.lower()
    except (EOFError, KeyboardInterrupt):
        return ""


def _key_from_terminal() -> str:
    if sys.platform == "win32":
        import msvcrt

        return msvcrt.getwch()
    import termios
    import tty

    settings = termios.tcgetattr(sys.stdin)
    try:
        tty.setcbreak(sys.stdin, termios.TCSANOW)
        return os.read(sys.stdin.fileno(), 32).decode(errors="replace")[:1]  # an arrow is several
    finally:
        termios.tcsetattr(sys.stdin, termios.TCSADRAIN, settings)
