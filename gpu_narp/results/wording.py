"""Sentences that several reports share."""

from gpu_narp.indices import INDICES
from gpu_narp.results.records import CriterionVerdict, EventList, RunRecord
from gpu_narp.study.limits import MIN_YEARS


def _why_too_short(results: RunRecord) -> str:
    """Why a run whose error is small enough has not converged."""
    fewest, weather_years = results.convergence.fewest_years, results.study.weather_years
    if results.years < weather_years:
        return f"only {results.years:,} of the {weather_years:,} weather years have been simulated"
    if results.weather_years and fewest > MIN_YEARS:
        return (
            f"a run of {weather_years:,} weather years has a minimum of {fewest:,} years, so that each shows its spread"
        )
    return f"a run has a minimum of {fewest:,} years"


def convergence_sentence(results: RunRecord) -> str:
    """Whether the run converged, and if not, what it would take."""
    rule = results.convergence
    tested = f"{INDICES[rule.index].label} of {f'area {rule.area}' if rule.area else 'the pool'}"
    if results.weather_years and results.years < results.study.weather_years:
        return f"Not converged: {_why_too_short(results)}, and the indices are of those alone."
    if rule.relative_error is None:
        return (
            f"Not converged: the {tested} saw no loss in {results.years:,} years. With 95% confidence the chance of "
            f"a loss in a year has an upper bound of {rule.upper_bound:.2g}."
        )
    error = f"the standard error of the {tested} is {rule.relative_error:.2%} of its mean (target {rule.tolerance:.2%})"
    if results.converged:
        return f"Converged after {results.years:,} years: {error}."
    if rule.relative_error < rule.tolerance or results.years == 1:
        return f"Not converged after {results.years:,} years: {_why_too_short(results)}."
    return f"Not converged after {results.years:,} years: {error}. About {rule.years_needed:,} years would do."


def engines_phrase(results: RunRecord) -> str:
    """The engine that simulated the years, or how many each did if there were several."""
    if len(results.years_by_engine) < 2:
        return f"{results.engine or results.backend} engine"
    return " and ".join(f"{engine} engine for {years:,} years" for engine, years in results.years_by_engine.items())


def audit_sentence(results: RunRecord) -> str:
    """What cvxpy found of the run's own hours."""
    if results.audit is None:
        return "The run was not audited."
    if not results.audit.hours:
        return "The audit found no short hour to check."
    hours, difference = results.audit.hours, results.audit.largest_difference_mw
    return f"Audit: cvxpy solved {hours:,} of the hours again. The largest difference is {difference:.4f} MW."


def kept_events_sentence(events: EventList) -> str:
    """That the list of events is not whole."""
    return f"There were {events.count:,} events. events.csv keeps the {events.kept:,} that shed most energy."


def reduction_sentence(results: RunRecord) -> str:
    """What control variates did. Empty if they were not asked for."""
    if (reduction := results.variance_reduction) is None:
        return ""
    if not reduction.is_used:
        return "Control variates cannot help with this study, so these are the plain estimates."
    gains = [f"{gain:,.{int(gain < 10)}f} for {INDICES[name].label}" for name, gain in reduction.gain.items()]
    if not gains:
        return "Control variates were used, but the run met too few losses to measure their gain."
    return f"Control variates divide the pool's variance, and so the years needed, by {', '.join(gains)}."


def no_verdict_sentence(results: RunRecord) -> str:
    """Why results have none."""
    per = results.study.period.per
    return f"There is no verdict on a yearly criterion: the study is not a year long, and its indices are{per}."


def criterion_name(results: RunRecord, verdict: CriterionVerdict) -> str:
    """A further criterion in words, such as "3 h/yr on HLOLE in summer"."""
    if verdict.index in INDICES:
        index, when = INDICES[verdict.index], f" in {verdict.season}" if verdict.season else ""
        return f"{verdict.limit:g} {index.unit} on {index.words}{when}"
    limits, is_long = results.study.settings["criteria"], verdict.index == "long_event_share"
    size = f"longer than {limits['long_event_hours']:g} h" if is_long else f"deeper than {limits['deep_event_mw']:g} MW"
    return f"an event {size} in at most {100 * verdict.limit:g}% of years"
