"""What a policy is judged by."""

from dataclasses import dataclass

from platoon_env.utils import checks


@dataclass(frozen=True)
class Criterion:
    """Average cost (no arguments), discounted cost, total cost, or cost over a finite horizon."""

    discount: float | None = None
    horizon: int | None = None

    def __post_init__(self) -> None:
        discount = self.discount
        if discount is not None:
            discount = checks.real("discount", discount, 0, 1, ends="(]")
        if self.horizon is not None:
            try:
                object.__setattr__(self, "horizon", checks.integer("horizon", self.horizon, 1))
            except (TypeError, ValueError) as error:
                raise type(error)(f"{error}; leave it out for a task with no end") from None
            discount = discount or 1.0
        object.__setattr__(self, "discount", discount)

    @property
    def name(self) -> str:
        """One of "average", "discounted", "total" and "finite-horizon"."""
        if self.horizon is not None:
            return "finite-horizon"
        if self.discount is None:
            return "average"
        return "total" if self.discount == 1 else "discounted"

    def __str__(self) -> str:
        if self.name == "discounted":
            return f"discounted cost (discount {self.discount})"
        if self.horizon is None:
            return f"{self.name} cost"
        discounted = "" if self.discount == 1 else f", discount {self.discount}"
        return f"finite-horizon cost (horizon {self.horizon}{discounted})"
