"""Years a second on one core, against the most that this machine's speed at making random bits would allow.

    python -m tests.benchmarks.against_machine

One ceiling is for any simulator that draws 32 bits for each unit in each step. The other is for the bits that our
sampler cannot do without: a header for each source, step and sixteen years, and a draw for each outage.
"""

import logging
from functools import partial

import numpy as np

import gpu_narp
from gpu_narp.model.constants import CELL_YEARS
from gpu_narp.prepare import prepare
from gpu_narp.sampling.sequential_outages import outage_sojourns
from tests.benchmarks.against_plain import HERE, timed

WORDS = 2**24
HEADER_BITS, OUTAGE_BITS = 16, 64


def our_bits_a_year(plan):
    model = plan.model
    outages = sum(len(part.year) for part in outage_sojourns(model, 0, plan.time_offsets(0, 16))) / 16
    return len(model.sources.drawn) * model.step_count * HEADER_BITS / CELL_YEARS + outages * OUTAGE_BITS


def main():
    logging.disable(logging.WARNING)
    for name, years in (("five-area", 100_000), ("fifty-area", 6000), ("rts79", 100_000), ("twelve-zones", 6000)):
        study, generate = gpu_narp.load_study(name), partial(np.random.Philox(1).random_raw, WORDS)
        bits_seconds, seconds, _ = timed(generate, partial(gpu_narp.assess, study, years, **HERE))
        bits_a_second, plan = 64 * WORDS / bits_seconds, prepare(study, 1)
        plain_ceiling = bits_a_second / (32 * len(study.units) * plan.model.step_count)
        own_ceiling = bits_a_second / our_bits_a_year(plan)
        print(
            f"{name:14} {years / seconds:8,.0f} years/s   drawing every unit {plain_ceiling:6,.0f}   "
            f"our sampler {own_ceiling:9,.0f}   at {bits_a_second / 1e9:.1f} Gbit/s",
            flush=True,
        )


if __name__ == "__main__":
    main()
