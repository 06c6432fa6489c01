"""Sentences that several reports share."""

from gpu_narp.indices import INDICES
from gpu_narp.results import Results


def convergence_sentence(results: Results) -> str:
    """Whether the run converged, and if not, what it would take."""
    rule = results.convergence
    tested = f"{INDICES[rule.index].label} of {f'area {rule.area}' if rule.area else 'the pool'}"
    if rule.upper_bound is not None:
        return (
            f"Not converged: the {tested} saw no loss in {results.years:,} years. With 95% confidence the chance of "
            f"a loss in a year has an upper bound of {rule.upper_bound:.2g}."
        )
    error = f"the standard error of the {tested} is {rule.relative_error:.2%} of its mean (target {rule.tolerance:.2%})"
    if results.converged:
        return f"Converged after {results.years:,} years: {error}."
    advice = f" About {rule.years_needed:,} years would do." if rule.years_needed else ""
    return f"Not converged after {results.years:,} years: {error}.{advice}"


def audit_sentence(results: Results) -> str:
    """What cvxpy found of the run's own hours."""
    if results.audit is None:
        return "The run was not audited."
    if not results.audit.hours:
        return "The audit found no short hour to check."
    hours, difference = results.audit.hours, results.audit.largest_difference_mw
    return f"Audit: cvxpy solved {hours:,} of the hours again. The largest difference is {difference:.4f} MW."


def criterion_verdict(results: Results, criterion_days: float) -> tuple[str, str]:
    """ "met", "missed" or "open", and the sentence that says so."""
    low, high = results.pool.lole.interval
    if not results.pool.lole.mean:
        high = 3 / results.years  # the 95% bound on a rate when no event is seen
    goal = f"the criterion of {criterion_days:g} days a year"
    if high <= criterion_days:
        return "met", f"The pool meets {goal}."
    if low > criterion_days:
        return "missed", f"The pool does not meet {goal}."
    return "open", f"This run is too short to tell whether the pool meets {goal}."
