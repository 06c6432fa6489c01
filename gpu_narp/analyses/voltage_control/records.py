"""What an analysis of Volt-VAR gives."""

from gpu_narp.analyses.common.answer import Simulated, Table
from gpu_narp.analyses.score import COVERAGE, Term
from gpu_narp.results.estimate import Estimate, Record


class Operation(Record):
    """The hour at some settings, by a full AC power flow, and the score of the year with them."""

    loss_mw: float
    """In all branches."""
    voltage_deviation_pu: float
    """The root mean square of the buses' distances from 1 per unit."""
    score: Estimate
    """The deliverability score."""
    terms: dict[str, Term]
    """Of the score."""
    broken_limits: list[str]
    """The voltages, reactive powers and branch flows that are out of range in the hour."""


class Setting(Record):
    """A generator bus's voltage in per unit, a tap's ratio, or a shunt's Mvar at 1 per unit."""

    before: float
    """As given."""
    after: float
    """As chosen."""


class CaseSettings(Record):
    """All that can be set."""

    generator_voltages_pu: dict[str, Setting]
    """By bus."""
    tap_ratios: dict[str, Setting]
    """By tie."""
    shunts_mvar: dict[str, Setting]
    """By bus. Above 0 it is a capacitor."""


class Attempt(Record):
    """What one share of the weight on losses gave."""

    loss_weight: float
    """The rest is on voltage."""
    loss_mw: float
    """In all branches."""
    voltage_deviation_pu: float
    """As in `Operation`."""
    score: Estimate
    """The deliverability score."""


class VoltVar(Simulated):
    """What `volt_var` returns."""

    command, title = "volt_var", "Volt-VAR"
    coverage = COVERAGE  # of the score. The hour itself is that of the case, which has none of these features.

    before: Operation
    """The case as given."""
    after: Operation
    """The first settings that reach the floor, or else those with the best score."""
    settings: CaseSettings
    """Before and after."""
    meets_minimum: bool
    """Whether the score after is at the floor or above."""
    min_score: float
    """The floor."""
    limiting_term: str | None
    """The term that takes most off the score, if the floor is missed."""
    loss_weight: float
    """The share of the weight that the settings after put on losses."""
    hour: int
    """The step of the load shape, from 1."""
    attempts: list[Attempt]
    """In the order tried."""

    @property
    def basis(self) -> str:
        """What it rests on, in words."""
        return (
            f"Losses and voltages are of hour {self.hour:,}. The scores share {self.years:,} simulated years and the "
            "same sampled outages. ± is one standard error."
        )

    def tables(self) -> dict[str, Table]:
        """Before and after, the settings, and each weight that was tried."""
        cases = [
            (name, own.loss_mw, own.voltage_deviation_pu, own.score, len(own.broken_limits))
            for name, own in (("before", self.before), ("after", self.after))
        ]
        kinds = ("voltage, pu", "tap ratio", "shunt, Mvar")
        settings = [
            (kind, name, own.before, own.after)
            for kind, (_, by_name) in zip(kinds, self.settings, strict=True)
            for name, own in by_name.items()
        ]
        return {
            "volt_var": [("case", "loss_mw", "voltage_deviation_pu", "score", "broken_limits"), *cases],
            "volt_var_settings": [("setting", "at", "before", "after"), *settings],
            "volt_var_attempts": [tuple(Attempt.model_fields), *(tuple(dict(own).values()) for own in self.attempts)],
        }
