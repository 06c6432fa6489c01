"""Where a resumed run starts. The command line, `assess` and the window all resume through here."""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpu_narp.errors import InputError, log, refusal
from gpu_narp.formats import StudyLike
from gpu_narp.prepare import prepare
from gpu_narp.results import Results, load_results
from gpu_narp.results.run import CHECKPOINT_FILE, holds_results_of
from gpu_narp.simulation import old_formats
from gpu_narp.simulation.checkpoint import FORMAT_VERSION, START_AGAIN, Checkpoint, Header
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.study import Study


class Start(NamedTuple):
    """What a run goes on from."""

    seed: int
    years: int | None  # in all, or None to go on until it converges
    tolerance: float | None = None  # in place of the study's
    checkpoint: Checkpoint | None = None

    @property
    def has_details(self) -> bool:
        """A run that began without events and the use of stores goes on without them."""
        return self.checkpoint is None or self.checkpoint.header.has_details

    @property
    def has_breakdowns(self) -> bool:
        """The same for the indices by month and season."""
        return self.checkpoint is None or self.checkpoint.header.has_breakdowns

    def restore(self, accumulator: Accumulator, asked_years: int | None) -> None:
        """Put the years so far into an empty accumulator. Raises InputError if they are not of this run."""
        if self.checkpoint is None:
            return
        self.checkpoint.restore(accumulator, accumulator.study.fingerprint, self.seed)
        if not self.has_details and not accumulator.study.settings.peak_hours_only:
            log.warning(
                "This checkpoint began without events, seasons or the use of stores. For those, run with --overwrite."
            )
        elif not self.has_breakdowns:
            log.warning("This checkpoint began without indices by month and season. For those, run with --overwrite.")
        if asked_years is not None and asked_years < accumulator.years:
            cause = f"the checkpoint already has {accumulator.years:,} years"
            raise refusal(cause, "Ask for at least as many", self.checkpoint.file)


def read_checkpoint(folder: Path) -> Checkpoint:
    """Of any version so far. Raises InputError if it is damaged or too new."""
    file = folder / CHECKPOINT_FILE
    try:
        with file.open("rb") as stream, np.load(stream, allow_pickle=False) as saved:
            arrays = dict(saved)
        fields = json.loads(arrays.pop("header").tobytes())
        if fields["format_version"] > FORMAT_VERSION:
            raise refusal(f"format version {fields['format_version']} is too new", "Upgrade gpu-narp", file)
        old_formats.migrate(fields, arrays)
        return Checkpoint(file, Header(**fields), arrays)
    except InputError:
        raise
    except Exception as error:  # zip, zlib, NumPy and JSON each report damage in their own way
        raise refusal(f"the checkpoint is damaged ({type(error).__name__})", START_AGAIN, file) from None


def _is_finished(folder: Path, header: Header) -> bool:
    """Whether its run has all its years and has written its files. Until then it keeps what was asked of it."""
    has_its_years = header.years >= (header.target_years or 0)
    return has_its_years and holds_results_of(folder, header.fingerprint, header.seed, header.years)


def resume_from(
    folder: Path, study: Study, seed: int | None, asked: Start, source: StudyLike, edit: Callable[[Study], Study]
) -> Start:
    """The start of a run that is to go on in a folder. The study is what `edit` made of `source`."""
    if not (folder / CHECKPOINT_FILE).exists():
        log.warning("There is no checkpoint in %s, so the run starts from the beginning.", folder)
        return asked
    checkpoint = read_checkpoint(folder)
    header = checkpoint.header
    keeps_seed = seed is None and header.study_seed == study.settings.seed
    start = asked._replace(seed=header.seed if keeps_seed else asked.seed, checkpoint=checkpoint)
    if not _is_finished(folder, header):
        start = start._replace(years=asked.years or header.target_years)
        start = start._replace(tolerance=header.tolerance if asked.tolerance is None else asked.tolerance)
    if header.format_version == FORMAT_VERSION and header.fingerprint == study.fingerprint:
        return start

    begun, corrected_reading = study, None
    if not old_formats.is_of(study, header.fingerprint, header.format_version):
        if (earlier := old_formats.as_it_was_read(source, edit, study, header)) is None:
            return start  # restoring it says that the study has changed
        begun, corrected_reading = earlier
    plan = prepare(begun, header.seed)
    rules = old_formats.corrected_rules(begun, plan, header.format_version, header.has_first_rules)
    rules += [corrected_reading] if corrected_reading else []
    if rules:
        log.warning(
            "The run starts again, because rules that bear on this study have been corrected since its checkpoint was "
            "saved: %s. The old %s years are kept in %s, and load_results reads their indices from it.",
            "; ".join(rules),
            f"{header.years:,}",
            old_formats.set_aside(checkpoint, begun, plan),
        )
        return start._replace(checkpoint=None)
    return start._replace(checkpoint=replace(checkpoint, header=replace(header, fingerprint=study.fingerprint)))


def finished_earlier(folder: Path, study: Study, seed: int | None, years: int | None) -> Results:
    """The results in a folder that has no checkpoint. Raises InputError unless they are what is asked for."""
    saved, rule = load_results(folder), study.settings.convergence
    version = old_formats.VERSION_OF_RELEASE.get(saved.version, FORMAT_VERSION)
    has_stopped = saved.converged or saved.years >= rule.max_years
    has_same_rule = saved.study.settings["convergence"] == rule.model_dump() and has_stopped
    is_same_run = old_formats.is_of(study, saved.fingerprint, version) and seed in (None, saved.seed)
    if not (is_same_run and (saved.years == years if years else has_same_rule)):
        cause = "the run here is finished and kept no checkpoint (IR = 0, or keep_checkpoint = false)"
        raise refusal(cause, START_AGAIN, folder)
    if rules := old_formats.corrected_rules(study, prepare(study, saved.seed), version, has_first_rules=version == 1):
        cause = f"the results here are from release {saved.version}, and have since been corrected: {'; '.join(rules)}"
        raise refusal(cause, START_AGAIN, folder)
    return saved
