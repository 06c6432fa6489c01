"""A run's sums on disk: a zip of plain arrays and one JSON header, whose checksums reveal damage."""

import io
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpu_narp.errors import refusal
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.statistics.measures import RATIOS
from gpu_narp.study.fields import Array

FORMAT_VERSION = 5
START_AGAIN = "Run with --overwrite instead of --resume to start again"


@dataclass(frozen=True)
class Header:
    """What a checkpoint is of."""

    format_version: int
    fingerprint: str
    seed: int
    study_seed: int  # differs from the seed used if that was given apart
    years: int
    target_years: int | None  # of a run of fixed length
    years_by_engine: dict[str, int]
    tested: list[Any]
    log: list[dict[str, Any]]
    ratios: list[list[str]]  # the index and cause of each of the products
    has_details: bool  # a run that began without them goes on so
    reduces_variance: bool
    has_first_rules: bool = False  # it began as version 1 or 2; see `old_formats`
    tolerance: float | None = None  # if that was given apart from the study
    has_breakdowns: bool = False  # as `has_details`


def _tested(accumulator: Accumulator) -> list[Any]:
    rule = accumulator.study.settings.convergence
    return [accumulator.tested_index, rule.area, rule.weighted]


def checkpoint_bytes(
    accumulator: Accumulator, fingerprint: str, seed: int, target_years: int | None, tolerance: float | None
) -> bytes:
    """The content of a checkpoint. The last two are what was asked of the run apart from its study."""
    header = Header(
        format_version=FORMAT_VERSION,
        fingerprint=fingerprint,
        seed=seed,
        study_seed=accumulator.study.settings.seed,
        years=accumulator.years,
        target_years=target_years,
        years_by_engine=dict(accumulator.years_by_engine),
        tested=_tested(accumulator),
        log=accumulator.log,
        ratios=[list(ratio) for ratio in RATIOS],
        has_details=accumulator.has_details,
        reduces_variance=accumulator.study.settings.reduce_variance,
        tolerance=tolerance,
        has_breakdowns=accumulator.has_breakdowns,
    )
    arrays: dict[str, Any] = {
        **accumulator.arrays,
        "annual": accumulator.annual,
        "lost_witnesses": accumulator.lost_samples,
        "cleared_witnesses": accumulator.cleared_samples,
    }
    content = io.BytesIO()
    np.savez_compressed(content, header=np.frombuffer(json.dumps(asdict(header)).encode(), np.uint8), **arrays)
    return content.getvalue()


@dataclass(frozen=True)
class Checkpoint:
    """A checkpoint that has been read."""

    file: Path
    header: Header
    arrays: dict[str, Array]

    def restore(self, accumulator: Accumulator, fingerprint: str, seed: int) -> None:
        """Put its sums into an empty accumulator. Raises InputError unless it is of this study and seed."""
        header = self.header
        if header.fingerprint != fingerprint:
            cause = "the study has changed since this checkpoint"
            raise refusal(cause, f"Undo the change. Or: {START_AGAIN}", self.file)
        if header.seed != seed:
            cause = f"the checkpoint has seed {header.seed}, not {seed}"
            raise refusal(cause, f"Give --seed {header.seed}. Or: {START_AGAIN}", self.file)
        if header.reduces_variance != accumulator.study.settings.reduce_variance:
            cause = f"the run began {'with' if header.reduces_variance else 'without'} --reduce-variance"
            raise refusal(cause, f"Go on in the same way. Or: {START_AGAIN}", self.file)
        for name, blank in accumulator.arrays.items():
            fixed_axes = slice(not len(blank), None)  # a list of any length starts empty
            if name not in self.arrays or self.arrays[name].shape[fixed_axes] != blank.shape[fixed_axes]:
                raise refusal(f"the checkpoint is damaged (its '{name}' does not fit)", START_AGAIN, self.file)
            if name != "trace" or header.tested == _tested(accumulator):
                accumulator.arrays[name] = self.arrays[name]
        if accumulator.keeps_years:
            if len(self.arrays["annual"]) != header.years:
                cause = "each year's results were not kept so far"
                raise refusal(cause, f"Turn them off. Or: {START_AGAIN}", self.file)
            accumulator.annual_parts = [self.arrays["annual"]]
        # An older version may have kept no steps for the audit, or less of each store's state than it now needs.
        lost_samples = self.arrays.get("lost_witnesses", np.zeros((0, 0)))
        if lost_samples.shape[1] == accumulator.lost_samples.shape[1]:
            accumulator.lost_samples = lost_samples
            accumulator.cleared_samples = self.arrays["cleared_witnesses"]
        accumulator.years, accumulator.log = header.years, header.log
        accumulator.years_by_engine.update(header.years_by_engine)
