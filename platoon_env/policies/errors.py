"""The refusal for a policy or env that has no exact grade."""


class NotExactError(ValueError):
    """A policy or a wrapper has memory or noise, or a wrapper changes what the actions do.

    There is then no exact grade, and `pe.estimate` is the way to get a figure.

    Example:
        >>> sticky = gym.wrappers.StickyAction(gym.make("PlatoonStation-v0"), 0.25)
        >>> try:
        ...     pe.evaluate(pe.threshold_policy(4), sticky)
        ... except pe.NotExactError as error:
        ...     print(str(error).partition(",")[0])
        a policy behind the wrapper StickyAction cannot be graded exactly
    """


def not_exact(subject: str, reason: str, remedy: str = "") -> NotExactError:
    """`remedy` is a way to an exact grade, if there is one."""
    advice = f"{remedy}, or use" if remedy else "Use"
    return NotExactError(
        f"{subject} cannot be graded exactly, since {reason}. {advice} pe.estimate(policy, env), "
        "which runs the env as it is"
    )
