"""One agent's part in the waves: pass each order down the tree, and the merged answers back up.

Wave 0 is the census, which needs no order. Wave 1 delivers the method's first parameters.
Each later wave checks one point.
"""

import numpy as np

from . import wire
from .brief import Place
from .errors import WireError
from .messages import Content, Order, Parcel, Tally


class Waves:
    def __init__(self, place: Place) -> None:
        self._place = place
        self.number = 0
        self.order: Order | None = None
        self._answered = False
        self._tallies: dict[str, Tally] = {}
        self._seen = dict.fromkeys(place.collects, -1)
        self._new_order: Parcel | None = None
        self._new_tally: Parcel | None = None

    def tally_seen(self, name: str) -> int:
        """The last wave for which nothing more is needed from this neighbour."""
        return self._seen.get(name, -1)

    def take(self, sender: str, content: Content) -> Order | None:
        """Take in a message's parcels. Returns the order if it is a new one."""
        tally, order = content.tally, content.order
        # On one-way links a branch can answer before the order has reached this agent.
        if tally and sender in self._seen and tally.wave == self._seen[sender] + 1:
            self._tallies[sender], self._seen[sender] = wire.decode(tally.data, Tally), tally.wave
        if order is None or order.wave <= self.number:
            return None
        if order.wave > self.number + 1 or self._place.reports_to is None:
            raise WireError("an order out of turn")
        self._begin(wire.decode(order.data, Order), order)
        return self.order

    def issue(self, order: Order) -> None:
        self._begin(order, Parcel(self.number + 1, wire.encode(order)))

    @property
    def can_answer(self) -> bool:
        return not self._answered and len(self._tallies) == len(self._place.collects)

    @property
    def is_idle(self) -> bool:
        return self._answered

    def answer(self, own: Tally) -> Tally:
        """Merge the agent's own answer with its branches', always in the same order."""
        for name in self._place.collects:
            own = _merge(own, self._tallies.pop(name))
        self._answered = True
        if self._place.reports_to is not None:
            self._new_tally = Parcel(self.number, wire.encode(own))
        return own

    def parcels(self) -> list[tuple[Parcel | None, Parcel | None]]:
        """For each agent in `place.tells`, the order and the tally that it has not been given yet."""
        order, tally, place = self._new_order, self._new_tally, self._place
        self._new_order = self._new_tally = None
        return [
            (order if order and name in place.informs else None, tally if name == place.reports_to else None)
            for name in place.tells
        ]

    @property
    def has_parcels(self) -> bool:
        return self._new_order is not None or self._new_tally is not None

    def _begin(self, order: Order, parcel: Parcel) -> None:
        self.number, self.order, self._new_order = parcel.wave, order, parcel
        self._answered = False


def _merge(first: Tally, second: Tally) -> Tally:
    findings = first.findings and first.findings.merge(second.findings)  # type: ignore[arg-type]
    return Tally(
        findings, np.maximum(first.gauges, second.gauges), min(first.fewest_steps, second.fewest_steps)
    )
