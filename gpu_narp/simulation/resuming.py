"""Where a resumed run starts. A checkpoint whose years a corrected rule would change is kept, and is not used."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpu_narp.errors import InputError, log, refusal
from gpu_narp.files import write_whole
from gpu_narp.prepare import Plan, prepare
from gpu_narp.results import Results, load_results
from gpu_narp.results.run import RESULTS_FILE, indices_file
from gpu_narp.simulation.checkpoint import CHECKPOINT_FILE, FORMAT_VERSION, START_AGAIN, Checkpoint
from gpu_narp.simulation.old_formats import corrected_rules, gross_load_schedule
from gpu_narp.simulation.runner import seed_of
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.statistics.strata import Strata
from gpu_narp.statistics.summary import summarise
from gpu_narp.study import Settings, Study

CHECKPOINT_VERSION_OF_RELEASE = {"1.0.0": 1, "1.1.0": 4}
CORRECTED_READING = "series are paired by time, and a MATPOWER case has its taps, phase shifts, shunts and DC lines"


class Start(NamedTuple):
    """What a run goes on from."""

    seed: int
    years: int | None  # in all, or None to go on until it converges
    checkpoint: Checkpoint | None = None


def _is_of(study: Study, fingerprint: str, format_version: int) -> bool:
    """Whether a fingerprint is the study's. A PRAS file used to be read without a refill margin of its own."""
    if fingerprint == study.fingerprint:
        return True
    if format_version == FORMAT_VERSION or study.settings.refill_margin_hours != np.inf:
        return False
    return fingerprint == study.with_settings(refill_margin_hours=Settings().refill_margin_hours).fingerprint


def _saved_results(checkpoint: Checkpoint) -> Results | None:
    """Those beside a checkpoint, if they are of the same years."""
    try:
        saved, header = load_results(checkpoint.file.with_name(RESULTS_FILE)), checkpoint.header
    except InputError:
        return None
    return (
        saved
        if (saved.fingerprint, saved.seed, saved.years) == (header.fingerprint, header.seed, header.years)
        else None
    )


def _indices_of(checkpoint: Checkpoint, study: Study, plan: Plan) -> Results:
    """The plain indices of an old checkpoint's years, without events or control variates."""
    header = replace(checkpoint.header, reduces_variance=False)
    study = study.with_settings(reduce_variance=False, reporting=study.settings.reporting.replace(each_year=False))
    plan = replace(
        plan,
        maintenance={} if study.settings.coordination else gross_load_schedule(study, plan),
        sets_debt_apart=plan.sets_debt_apart and not header.has_first_rules,
    )
    accumulator = Accumulator(study, plan, own_strata=Strata(np.ones(1)) if header.has_first_rules else None)
    plain = {
        name: checkpoint.arrays[name][:, : accumulator.plain_rows] for name in ("origin", "sum", "squares", "products")
    }
    Checkpoint(checkpoint.file, header, checkpoint.arrays | plain).restore(accumulator, header.fingerprint, header.seed)
    release = max(name for name, version in CHECKPOINT_VERSION_OF_RELEASE.items() if version <= header.format_version)
    return summarise(accumulator, header.seed).model_copy(
        update={"version": release, "fingerprint": header.fingerprint}
    )


def _keep(checkpoint: Checkpoint, study: Study, plan: Plan) -> Path:
    """Copy it to a name that no other checkpoint has, with the indices of its years beside it."""
    content, stem = checkpoint.file.read_bytes(), f"checkpoint-{checkpoint.header.format_version}"
    names = (checkpoint.file.with_stem(f"{stem}-{number}" if number > 1 else stem) for number in count(1))
    kept = next(path for path in names if not path.exists() or path.read_bytes() == content)
    if checkpoint.header.years:
        results = _saved_results(checkpoint) or _indices_of(checkpoint, study, plan)
        write_whole(indices_file(kept), results.to_json() + "\n")
    write_whole(kept, content)
    return kept


def resume_from(
    folder: Path, study: Study, seed: int | None, years: int | None, as_first_released: Callable[[], Study | None]
) -> Start:
    """The start of a run that is to go on in a folder. `as_first_released` reads the study's files in the old way."""
    if not (folder / CHECKPOINT_FILE).exists():
        log.warning("There is no checkpoint in %s, so the run starts from the beginning.", folder)
        return Start(seed_of(study, seed), years)
    checkpoint = Checkpoint.read(folder)
    header = checkpoint.header
    keeps_seed = seed is None and header.study_seed == study.settings.seed
    start = Start(header.seed if keeps_seed else seed_of(study, seed), years or header.target_years, checkpoint)
    if header.format_version == FORMAT_VERSION and header.fingerprint == study.fingerprint:
        return start

    begun = study if _is_of(study, header.fingerprint, header.format_version) else as_first_released()
    if begun is None or not _is_of(begun, header.fingerprint, header.format_version):
        return start  # restoring it says that the study has changed
    plan = prepare(begun, header.seed)
    rules = corrected_rules(begun, plan, header.format_version, header.has_first_rules)
    if begun is not study:
        rules.append(CORRECTED_READING)
    if rules:
        log.warning(
            "The run starts again, because rules that bear on this study have been corrected since its checkpoint was "
            "saved: %s. The old %s years are kept in %s, and load_results reads their indices from it.",
            "; ".join(rules),
            f"{header.years:,}",
            _keep(checkpoint, begun, plan),
        )
        return start._replace(checkpoint=None)
    return start._replace(checkpoint=replace(checkpoint, header=replace(header, fingerprint=study.fingerprint)))


def finished_earlier(folder: Path, study: Study, seed: int | None, years: int | None) -> Results:
    """The results in a folder that has no checkpoint. Raises InputError unless they are what is asked for."""
    saved, rule = load_results(folder), study.settings.convergence
    version = CHECKPOINT_VERSION_OF_RELEASE.get(saved.version, FORMAT_VERSION)
    has_stopped = saved.converged or saved.years >= rule.max_years
    has_same_rule = saved.study.settings["convergence"] == rule.model_dump() and has_stopped
    is_same_run = _is_of(study, saved.fingerprint, version) and seed in (None, saved.seed)
    if not (is_same_run and (saved.years == years if years else has_same_rule)):
        cause = "the run here is finished and kept no checkpoint (IR = 0, or keep_checkpoint = false)"
        raise refusal(cause, START_AGAIN, folder)
    if rules := corrected_rules(study, prepare(study, saved.seed), version, has_first_rules=version == 1):
        cause = f"the results here are from release {saved.version}, and have since been corrected: {'; '.join(rules)}"
        raise refusal(cause, START_AGAIN, folder)
    return saved
