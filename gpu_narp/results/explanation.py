"""Where, when and why a system loses load, each in a sentence or two."""

import calendar

import numpy as np

from gpu_narp.errors import in_a_row
from gpu_narp.results.readable import binding_flow_limits, binding_ties, headline_indices, riskiest_first
from gpu_narp.results.records import RunRecord
from gpu_narp.study.fields import Array

MAX_NAMED = 3
LEADING_SHARE_OF_RISK = 0.7
HOURS_PER_DAY = 24


def where(results: RunRecord) -> str:
    """The riskiest areas. Empty for a single one."""
    index = headline_indices(results)[-1]
    risky = [(name, area[index.name].mean) for name, area in riskiest_first(results) if area[index.name].mean]
    if len(results.areas) == 1 or not risky:
        return ""
    total = sum(risk for _, risk in risky)
    named = in_a_row([f"{name} ({risk / total:.0%})" for name, risk in risky[:MAX_NAMED]])
    count = f"{len(risky):,} of the {len(results.areas):,} areas" if len(risky) < len(results.areas) else "Every area"
    return f"{count} lost load. The largest shares of their {index.label} are in {named}."


def _shortest_span(by_hour: Array) -> tuple[int, int, float]:
    """The start, the length and the share of the fewest consecutive hours of the day that hold most of the risk."""
    for length in range(1, HOURS_PER_DAY + 1):
        shares = np.convolve(np.tile(by_hour, 2), np.ones(length), "valid")[:HOURS_PER_DAY] / by_hour.sum()
        if shares.max() >= LEADING_SHARE_OF_RISK:
            break
    return int(shares.argmax()), length, float(shares.max())


def when(results: RunRecord) -> str:
    """The riskiest months, hours of the day and weather year."""
    grid = np.array(results.risk.hlole_by_month_and_hour)
    if not grid.any():
        return ""
    by_month = grid.sum(axis=1) / grid.sum()
    ranked = np.argsort(-by_month, kind="stable")
    months = ranked[: min(int(np.cumsum(by_month[ranked]).searchsorted(LEADING_SHARE_OF_RISK)) + 1, MAX_NAMED)]
    names = in_a_row([calendar.month_name[at + 1] for at in months])
    first, length, share = _shortest_span(grid.sum(axis=0))
    sentence = (
        f"{by_month[months].sum():.0%} of the hours with a loss are in {names}, "
        f"and {share:.0%} are between {first:02}:00 and {(first + length) % HOURS_PER_DAY:02}:00."
    )
    if results.weather_years:
        index = headline_indices(results)[-1]
        worst = max(results.weather_years, key=lambda each: each.share_of_risk[index.name])
        sentence += f" Weather year {worst.name} holds {worst.share_of_risk[index.name]:.0%} of the {index.label}."
    return sentence


def why(results: RunRecord) -> str:
    """How much is lost for lack of generation, and what stands in the way in the other hours."""
    index = "lole" if results.pool.hlole is None else "hlole"
    generation, transmission = (results.pool.by_cause[cause][index] for cause in ("generation", "transmission"))
    if not transmission.mean:
        return "Whenever load is lost, the pool as a whole lacks generation." if generation.mean else ""
    unit = transmission.unit
    lack = f"lacks generation for {generation.mean:.3g} {unit}" if generation.mean else "never lacked generation"
    sentence = (
        f"The pool as a whole {lack}. For {transmission.mean:.3g} {unit} it has enough, which cannot all get through."
    )
    if (shares := results.risk.congested_share) is not None:
        (_, *ties), (_, *flow_limits) = binding_ties(results), binding_flow_limits(results)
        binding = sorted([*ties, *flow_limits], key=lambda row: -row[-1])
        has_several = len(results.study.ties) + len(results.study.flow_limits) > 1
        most_often = f" (most often {binding[0][0]})" if binding and has_several else ""
        what = "A tie or a flow limit" if flow_limits else "A tie"
        losses = "ties lose too much, " * any(tie.loss_pct for tie in results.study.ties.values())
        if (congested := shares["transmission"]) > 0.995:
            return f"{sentence} {what} is then at its limit{most_often}."
        sentence += (
            f" {what} is at its limit for {congested * transmission.mean:.3g} of those hours{most_often}. In the other "
            f"{(1 - congested) * transmission.mean:.3g}, {losses}ties are out or missing, or the limit of an "
            "interface or an area holds."
        )
    return sentence
