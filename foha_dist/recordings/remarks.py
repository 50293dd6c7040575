"""The notes and warnings that gather while a recording is read, estimated and checked."""

import dataclasses
from dataclasses import dataclass, field

import numpy as np

from foha_dist.estimation.estimate import Estimate, format_angles


@dataclass(kw_only=True, eq=False)
class Remarks:
    """What the user is to be told. Each stage appends to these lists."""

    notes: list[str] = field(default_factory=list)
    """What was inferred or corrected along the way."""
    warnings: list[str] = field(default_factory=list)
    """Reasons why the answer may be wrong."""


def with_remarks(answer: Estimate, remarks: Remarks, sources: int | None) -> Estimate:
    """Return the answer with the remarks added to the estimator's own notes and warning.

    `sources` is the number that was asked for, or None if they were counted.
    """
    count = len(answer.angles_deg)
    warnings = [*remarks.warnings, answer.warning]
    if sources and count < sources:
        warnings.insert(0, f"only {count} of {sources} directions were found")
    for angle_deg, aliases_deg in zip(answer.angles_deg, answer.aliases_deg, strict=False):
        if aliases_deg:
            warnings.append(
                f"the sensors are over half a wavelength apart, so {angle_deg:.1f} degrees cannot "
                f"be told from {format_angles(np.array(aliases_deg))}"
            )
    notes = list(remarks.notes)
    if sources is None:
        notes.append("counted 1 source" if count == 1 else f"counted {count} sources")
    notes.extend(answer.notes)
    return dataclasses.replace(
        answer,
        warning="; ".join(filter(None, warnings)) or None,
        notes=tuple(dict.fromkeys(notes)),  # Each note once, in order.
    )
