"""The config key `fragility`: the most that measuring it may add to a run, as a share of the run."""

import math
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

DEFAULT_BUDGET = 0.1


def _checked(value: Any) -> Any:
    if value is False or value == "off":
        return 0.0
    is_share = isinstance(value, int | float) and value is not True and 0 <= value < math.inf
    if not is_share and value != "all":
        raise ValueError("give the share of a run that it may add, such as 0.1, or off, or all")
    return value


FragilityBudget = Annotated[float | Literal["all"], BeforeValidator(_checked)]
