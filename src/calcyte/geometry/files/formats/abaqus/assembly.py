"""Abaqus's parts, and the instances that place copies of them in an assembly."""

from dataclasses import dataclass

import numpy as np

from calcyte.geometry.files.formats.abaqus.cards import Card
from calcyte.geometry.record import Floats


@dataclass(frozen=True, eq=False)
class Instance:
    name: str
    cards: list[Card]
    placement: Card | None = None

    def placed(self, points: Floats) -> Floats:
        """The first line of data shifts the part. The second then turns it about the line through two points."""
        card = self.placement
        if card is None or not card.data:
            return points
        try:
            shift, *turns = (np.array(words, dtype=float) for words in card.words())
            points = points + np.pad(shift, (0, 3 - len(shift)))
            for turn in turns:
                from scipy.spatial.transform import Rotation

                start, end, (degrees,) = np.split(turn, [3, 6])
                if degrees:
                    axis = (end - start) * (1 / float(np.linalg.norm(end - start)))
                    points = Rotation.from_rotvec(axis * degrees, degrees=True).apply(points - start) + start
        except (ValueError, ZeroDivisionError):
            raise card.error("expected a shift (3 numbers), then perhaps an axis and an angle (7 numbers).") from None
        return points


def instances(cards: list[Card]) -> tuple[list[Instance], list[Card]]:
    """The placed parts, and the cards outside them. A file with no parts is one instance."""
    shared: list[Card] = []
    groups: list[tuple[Card, list[Card]]] = []
    opened: Card | None = None
    for card in cards:
        if card.keyword in ("PART", "INSTANCE") and opened is None:
            opened = card
            groups.append((card, []))
        elif opened and card.keyword == f"END {opened.keyword}":
            opened = None
        else:
            (groups[-1][1] if opened else shared).append(card)
    if opened:
        raise opened.error(f"it has no *END {opened.keyword}, so the file is cut short. Copy or export it again.")

    parts = [Instance(card.option("NAME"), inside) for card, inside in groups if card.keyword == "PART"]
    by_name = {part.name.upper(): part for part in parts}
    placed = []
    for card, inside in groups:
        if card.keyword == "INSTANCE":
            part = by_name.get(card.option("PART").upper())
            if part is None:
                raise card.error(f"there is no part {card.option('PART')!r}. Export the mesh again.")
            placed.append(
                Instance(card.option("NAME") if "NAME" in card.options else part.name, part.cards + inside, card)
            )
    meshed = [part for part in placed or parts if any(card.keyword == "NODE" for card in part.cards)]
    return (meshed, shared) if meshed else ([Instance("", cards)], [])
