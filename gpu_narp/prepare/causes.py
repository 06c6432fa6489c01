"""Common causes as flat arrays."""

from collections import defaultdict
from collections.abc import Mapping

from gpu_narp.model.constants import MILLION
from gpu_narp.model.groups import Causes
from gpu_narp.prepare.sequential import SequentialList
from gpu_narp.prepare.streams import Components, integers, starts_of
from gpu_narp.study import CommonCause, Study
from gpu_narp.study.fields import fold


def causes_in_order(study: Study) -> list[CommonCause]:
    """By name, so that the order of the input changes no rounding."""
    return sorted(study.common_causes, key=lambda cause: fold(cause.name))


def exposures(study: Study, table: str) -> dict[str, tuple[int, ...]]:
    """The numbers of the causes that each of the "units" or "ties" is exposed to, by its name."""
    found: dict[str, tuple[int, ...]] = defaultdict(tuple)
    for number, cause in enumerate(causes_in_order(study)):
        for name in set(getattr(cause, table)):
            found[name] += (number,)
    return found


def prepare_causes(
    study: Study, source_of: Mapping[str, int], source_count: int, components: Components, sequential: SequentialList
) -> Causes:
    """Adds them to `components`. `source_of` gives the number of each unit's source."""
    causes, first_component = causes_in_order(study), len(components)
    for cause in causes:
        name = f"cause/{cause.name}"
        sequential.add(name, cause, components.add_channel(name), [(1, cause.unavailability)])
    by_source = {source_of[name]: own for name, own in exposures(study, "units").items()}
    by_tie = exposures(study, "ties")
    exposed = [by_source.get(source, ()) for source in range(source_count)] + [by_tie[tie.name] for tie in study.ties]
    return Causes(
        count=len(causes),
        first_component=first_component,
        kept_ppm=integers([round(MILLION * (1 - cause.derating_pct / 100)) for cause in causes]),
        start=starts_of(exposed),
        cause=integers([cause for own in exposed for cause in own]),
        source_count=len(by_source),
        source=integers(sorted(by_source)),
    )
