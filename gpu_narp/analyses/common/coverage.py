"""What an analysis does with each feature of a study: it models it, leaves it out, or refuses the study."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gpu_narp.errors import InputError, Problem, in_a_row, listed
from gpu_narp.study import Study
from gpu_narp.study.features import FEATURES

MAX_NAMED = 3


@dataclass(frozen=True)
class Coverage:
    """Features are given by their keys in `FEATURES`, with blanks between them.

    Attributes:
        models: the features that count in full.
        leaves_out: for features that do not, a sentence on what is left out. `{}` stands for those that are present.
        refuses: for features that it cannot work with, the problem.
    """

    models: str
    leaves_out: Mapping[str, str] = field(default_factory=dict)
    refuses: Mapping[str, Problem] = field(default_factory=dict)

    def check(self, study: Study) -> None:
        """Raises InputError if the study has a feature that is refused."""
        for keys, problem in self.refuses.items():
            if any(FEATURES[key].parts_in(study) for key in keys.split()):
                raise InputError(problem)

    def left_out_of(self, study: Study) -> tuple[list[str], list[str]]:
        """The keys of the study's features that are left out, and notes that name them."""
        found, notes = [], []
        for keys, sentence in self.leaves_out.items():
            present = {key: parts for key in keys.split() if (parts := FEATURES[key].parts_in(study))}
            if present:
                found += list(present)
                notes.append(sentence.format(_in_words(present)))
        return found, notes


def _in_words(parts_of: Mapping[str, list[object]]) -> str:
    """Each feature, with the names of its parts unless those have just been given."""
    phrases, last_names = [], None
    for key, parts in parts_of.items():
        names = [name for part in parts if (name := getattr(part, "name", None))]
        is_new = names and names != last_names
        phrases.append(FEATURES[key].words + (f" ({listed(names, MAX_NAMED)})" if is_new else ""))
        last_names = names
    return in_a_row(phrases)


def needs_every_hour(cause: str) -> dict[str, Problem]:
    """The refusal of a study of daily peaks."""
    return {"peak_hours_only": Problem(cause, "Turn off peak_hours_only (STEP = 1)", field="peak_hours_only")}


# That of an analysis that only compares the indices of whole runs.
AS_A_RUN = Coverage(
    models="""forecast_uncertainty load_variation operating_reserve unit_outages maintenance unit_causes tie_causes ties
    tie_outages derated_ties deratings interfaces flow_limits tie_losses net_flow_limits withheld_help loss_sharing
    contracts ownership stores inflow cyclic_levels varying_floors hydro_plants demand_response payback call_limits
    peak_hours_only"""
)
