"""All that the window holds, and what it can do. It lives in the server, so reloading the page loses nothing."""

import shlex
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import gpu_narp
from gpu_narp import Results, Study
from gpu_narp.gui.changes import KINDS, Change, ChangeForm, changed
from gpu_narp.gui.jobs import Jobs
from gpu_narp.gui.questions import QUESTIONS, QuestionForm, whole_number
from gpu_narp.gui.workspace import RESULTS, RESULTS_FILE, Refusal, Workspace

CHECKPOINT_FILE = "checkpoint.npz"


@dataclass(frozen=True, eq=False)
class Opened:
    """A study, with what a command calls it, its summary, and the arguments with which `load_study` read it.

    `study` is that of the target year, if one is chosen, and `dated` is the study as it was read.
    """

    source: str
    study: Study
    summary: Any
    location: str | Path
    within: Sequence[Path] | None
    dated: Study
    target_year: int | None


@dataclass(frozen=True, eq=False)
class Outcome:
    """Results or an answer, with the command that repeats it and the folder that has its files."""

    answer: Any
    command: str
    folder: Path | None = None
    report: Path | None = None
    about: str = ""


@dataclass
class Visit:
    """What each tab of a browser has for itself."""

    tab: str


@dataclass
class Form:
    """What the user has typed or chosen. A number that is left empty is None."""

    path: str = ""
    target_year: float | None = None
    years: float | None = None
    seed: str = ""  # too long for a browser's numbers
    backend: str = "auto"
    out: str = ""
    reduce_variance: bool = False
    overwrite: bool = False
    workers: float | None = None
    area: str | None = None
    events_area: str | None = None
    variant_folder: str = ""
    change_kind: str = "Scale load"
    # Each kind of change and each analysis has a form of its own, so that no choice leaks into another.
    changes: defaultdict[str, ChangeForm] = field(default_factory=lambda: defaultdict(ChangeForm))
    questions: defaultdict[str, QuestionForm] = field(default_factory=lambda: defaultdict(QuestionForm))


FLAGS = {"first_year": "--from", "last_year": "--to"}


def _command(name: str, *words: object, **options: object) -> str:
    flags: list[object] = []
    if not options.pop("by_area", True):
        options["no_areas"] = True
    for key, given in options.items():
        for value in given if isinstance(given, list) else [given]:
            if value is not None and value is not False:
                flags += [FLAGS.get(key, f"--{key.replace('_', '-')}"), *[value] * (value is not True)]
    return shlex.join(map(str, ["gpu-narp", name, *words, *flags]))


class Session:
    """The methods that take time are to be run by `jobs`."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace, self.jobs, self.form = workspace, Jobs(), Form()
        self.opened: Opened | None = None
        self._visits: dict[str | None, Visit] = {}
        self._first_tab = "Study"
        self._forget()

    def visit(self, browser_tab: str | None) -> Visit:
        """That of a browser's tab, by its id. It is the same after the page is reloaded."""
        return self._visits.setdefault(browser_tab, Visit(self._first_tab))

    def _show(self, tab: str) -> None:
        """To whoever asked for the work, or to all if the command line did."""
        self._first_tab = tab
        for browser_tab, visit in list(self._visits.items()):
            if self.jobs.asked_by in (browser_tab, None):
                visit.tab = tab

    def _forget(self) -> None:
        self.run: Outcome | None = None
        self.replay: Outcome | None = None
        self.comparison: Outcome | None = None
        self.analyses: dict[str, Outcome] = {}
        self.changes: list[Change] = []
        self.trace: list[gpu_narp.Progress] = []
        self.saved_variant = ""
        self.form.area = self.form.events_area = None

    def _study(self) -> Opened:
        if self.opened is None:
            raise Refusal("Open a study first.")
        return self.opened

    def _take(
        self, source: str, dated: Study, location: str | Path, within: Sequence[Path] | None, year: int | None = None
    ) -> None:
        year = dated.settings.target_year if year is None else year
        study = gpu_narp.load_study(dated, target_year=year)
        summary, earlier = gpu_narp.maintenance_schedule(study).study, self.run
        self._forget()
        if earlier is not None and earlier.answer.fingerprint == study.fingerprint:
            self.run = earlier
        form, name = self.form, (Path(source).stem or self.workspace.root.name) + (f"-{year}" if year else "")
        form.out = self.workspace.shown(self.workspace.new_folder(RESULTS, name))
        form.variant_folder = self.workspace.shown(self.workspace.new_folder(".", f"{name}-variant"))
        form.reduce_variance, form.overwrite = study.settings.reduce_variance, False
        self._show("Study")
        if self.opened is None or self.opened.dated is not dated:
            form.changes.clear()
            form.questions.clear()
        form.target_year = year
        self.opened = Opened(source, study, summary, location, within, dated, year)

    def choose_year(self) -> None:
        """Go on with the target year of the form, or with none."""
        opened, year = self._study(), whole_number(self.form.target_year, "target year")
        self._take(opened.source, opened.dated, opened.location, opened.within, year)

    def _command(self, name: str, *words: object, **options: object) -> str:
        """For the open study, in its target year."""
        opened = self._study()
        return _command(name, opened.source, *words, target_year=opened.target_year, **options)

    def open_given(self, source: str, target_year: int | None = None) -> None:
        """The study that the window was started with, whose files may lie anywhere."""
        if Path(source).suffix == ".json":
            self.open_path(source)
        else:
            self._take(source, gpu_narp.load_study(source), source, None, target_year)

    def open_example(self, name: str) -> None:
        """One that ships with the package."""
        self._take(name, gpu_narp.load_study(name, within=self.workspace.readable), name, self.workspace.readable)

    def open_path(self, name: str) -> None:
        """A study in any format, or saved results."""
        if not name.strip():
            raise Refusal("Type or choose a folder or a file.")
        path = self.workspace.to_read(name)
        if path.suffix.lower() == ".json":
            self._open_results(path)
            return
        try:
            study = gpu_narp.load_study(path, within=self.workspace.readable)
        except gpu_narp.InputError:
            if not (path / RESULTS_FILE).is_file() or (path / "study.toml").exists():
                raise
            self._open_results(self.workspace.to_read(str(path / RESULTS_FILE)))
        else:
            self._take(self.workspace.shown(path), study, path, self.workspace.readable)

    def _open_results(self, file: Path) -> None:
        results = gpu_narp.load_results(file)
        if self.opened is None or self.opened.study.fingerprint != results.fingerprint:
            self.opened = None
            self._forget()
        elif file.parent.is_relative_to(self.workspace.root):  # so that Resume goes on from these
            self.form.out = self.workspace.shown(file.parent)
        is_whole = file.name == RESULTS_FILE and (file.parent / "report.html").is_file()
        command = results.command or f"gpu-narp run STUDY --years {results.years} --seed {results.seed}"
        self.run = Outcome(results, command, *((file.parent, file.parent / "report.html") if is_whole else ()))
        self.replay = self.form.area = self.form.events_area = None
        self._show("Results")

    def open_upload(self, files: dict[str, bytes]) -> None:
        """Files that the browser has sent, by name."""
        with self.workspace.uploaded(files) as path:
            self.open_path(str(path))

    def _options(self) -> dict[str, Any]:
        years, seed = whole_number(self.form.years, "years"), whole_number(self.form.seed, "seed")
        where = {"backend": self.form.backend, "workers": whole_number(self.form.workers, "workers")}
        return {"years": years, "seed": seed, **where, "progress": self.jobs.watch}

    def _watch_run(self, progress: gpu_narp.Progress) -> bool:
        if progress.estimate is not None and (not self.trace or progress.done > 1.01 * self.trace[-1].done):
            self.trace = [*self.trace, progress]
        return self.jobs.watch(progress)

    @property
    def can_resume(self) -> bool:
        """Whether the output folder holds a run to go on from."""
        try:
            return self.opened is not None and (self.workspace.to_write(self.form.out) / CHECKPOINT_FILE).is_file()
        except (Refusal, OSError):
            return False

    def _files_if_unchanged(self, study: Study) -> Study | str | Path:
        """Where the open study was read, if that still gives this one in its target year."""
        opened = self._study()
        with suppress(gpu_narp.InputError):
            if gpu_narp.load_study(opened.location, within=opened.within, target_year=opened.target_year) == study:
                return opened.location
        return study

    def simulate(self, resume: bool = False) -> None:
        """Run the study, or go on from its checkpoint."""
        opened, form, folder = self._study(), replace(self.form), self.workspace.to_write(self.form.out)
        with_options = opened.study.with_settings(reduce_variance=form.reduce_variance)
        study: Study | str | Path = with_options
        if resume:
            self.workspace.to_read(str(folder / CHECKPOINT_FILE))
            study = self._files_if_unchanged(with_options)  # an old checkpoint may be of an older reading of them
        self.trace = self.trace if resume else []
        options = self._options()
        options |= {"progress": self._watch_run, "resume": resume, "overwrite": form.overwrite and not resume}
        results = gpu_narp.assess(study, out=folder, target_year=opened.target_year, **options)
        command = self._command("run", years=results.years, seed=results.seed, reduce_variance=form.reduce_variance)
        self.run, self.replay = Outcome(results, command, folder, folder / "report.html"), None
        if not self.jobs.is_stopping:
            self._show("Results")

    def replay_event(self, year: int, area: str, start: str, z: float | None) -> None:
        """Of the run that is shown."""
        if self.opened is None or self.run is None:
            raise Refusal("A replay needs the study of these results. Open it on the Study tab: the results will stay.")
        results: Results = self.run.answer
        options: dict[str, Any] = {
            "area": area if area in results.areas else None,
            "start": start,
            "z": z,
            "seed": results.seed,
        }
        answer = gpu_narp.replay(self.opened.study, year, backend=self.form.backend, **options)
        self.replay = Outcome(answer, self._command("replay", year=year, **options))

    def _saved(self, answer: Any, command: str, folder: Path | None = None, about: str = "") -> Outcome:
        folder = folder or self.workspace.new_folder(self.form.out or RESULTS, answer.command.replace("_", "-"))
        return Outcome(answer, command, folder, gpu_narp.save_results(answer, folder, command=command), about)

    def with_files(self, outcome: Outcome) -> Outcome:
        """The same, once its report and tables have been written."""
        if outcome.folder is not None:
            return outcome
        folder = self.workspace.new_folder(RESULTS, getattr(type(outcome.answer), "command", "opened"))
        return self._saved(outcome.answer, outcome.command, folder)

    def variant(self) -> Study:
        """The study with the changes so far."""
        return changed(self._study().study, self.changes)

    def add_change(self) -> None:
        """The one in the form, if it gives a valid study."""
        variant = self.variant()
        change = KINDS[self.form.change_kind](self.form.changes[self.form.change_kind], variant)
        change.apply(variant)
        self.changes = [*self.changes, change]

    def remove_change(self, change: Change) -> None:
        """Take one of them back."""
        self.changes = [other for other in self.changes if other is not change]

    def _save_variant(self, folder: Path) -> Study:
        if not self.changes:
            raise Refusal("Add at least one change first.")
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise Refusal(f"{self.workspace.shown(folder)} is already there. Name a new folder.")
        variant = self.variant()
        gpu_narp.save_study(variant, folder)
        return variant

    def save_variant(self) -> None:
        """As a study of its own, in a new folder."""
        folder = self.workspace.to_write(self.form.variant_folder)
        self._save_variant(folder)
        self.saved_variant = self.workspace.shown(folder)

    def compare(self) -> None:
        """The study and its variant. The variant is saved beside the answer, for the command to find."""
        opened, options, about = self._study(), self._options(), "; ".join(change.words for change in self.changes)
        folder = self.workspace.new_folder(self.form.out or RESULTS, "what-if")
        answer = gpu_narp.compare(opened.study, self._save_variant(folder / "study"), **options)
        command = self._command("compare", self.workspace.shown(folder / "study"), years=answer.years, seed=answer.seed)
        self.comparison = self._saved(answer, command, folder, about)

    def _candidates(self, name: str) -> tuple[str | Path, str]:
        """What `expand` reads, and what a command calls it."""
        if not name.strip():
            raise Refusal("Type the folder or the workbook of the candidates.")
        if name in gpu_narp.example_titles() and not (self.workspace.root / name).exists():
            return name, name
        path = self.workspace.to_read(name)
        return path, self.workspace.shown(path)

    def analyse(self, name: str) -> None:
        """Run the public function of this name, which is one of the `QUESTIONS`."""
        opened, form = self._study(), replace(self.form.questions[name])
        own, options = QUESTIONS[name].arguments(form), self._options()
        arguments: list[Any] = [opened.dated if name == "outlook" else opened.study]
        words: list[str] = []
        if name == "expand":  # its candidates may name profiles in the study's files
            candidates, shown = self._candidates(form.candidates)
            arguments, words = [self._files_if_unchanged(opened.study), candidates], [shown]
            options |= {"within": self.workspace.readable, "target_year": opened.target_year}
        answer = getattr(gpu_narp, name)(*arguments, **own, **options)
        own |= {"target_year": answer.target_year, "years": answer.years, "seed": answer.seed}
        outcome = self._saved(answer, _command(name.replace("_", "-"), opened.source, *words, **own))
        if name == "expand" or (name == "reserve_margin" and answer.peak_mw):
            assert outcome.folder is not None
            gpu_narp.save_study(answer.study, outcome.folder / "study")
            outcome = replace(
                outcome, about=f"The changed study is in {self.workspace.shown(outcome.folder / 'study')}."
            )
        self.analyses = {name: outcome} | {key: old for key, old in self.analyses.items() if key != name}
