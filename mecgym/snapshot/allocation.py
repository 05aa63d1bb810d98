"""One answer to an instance."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from ..core.checks import index_array, positive_array, strict_keywords
from ..core.errors import InputError
from ..core.frozen import FrozenArrays
from ..core.records import Floats, Integers


@strict_keywords
@dataclass(frozen=True, eq=False)
class Allocation(FrozenArrays):
    """Who sends on each subcarrier, at what power, and in what order the cloudlet runs the jobs.

    The constructor checks the form. Whether it solves an instance is for `audit` to say.

    Attributes:
        owner: (N,) the user on each subcarrier, or -1 where it is idle.
        power_w: (N,) transmit power on each subcarrier.
        order: The offloaded users, in CPU order. All others run their job on the phone.
    """

    owner: Integers
    power_w: Floats
    order: Integers

    if TYPE_CHECKING:  # The constructor takes lists too.

        def __init__(self, owner: ArrayLike, power_w: ArrayLike, order: ArrayLike) -> None: ...

    def __post_init__(self) -> None:
        self._store(
            owner=index_array("owner", self.owner, minimum=-1),
            power_w=positive_array("power_w", self.power_w, zero=True),
            order=index_array("order", self.order, minimum=0),
        )
        if self.power_w.shape != self.owner.shape:
            raise InputError(
                f"power_w must have owner's shape {self.owner.shape}, one value per subcarrier, "
                f"got shape {self.power_w.shape}"
            )
