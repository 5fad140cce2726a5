"""Solve many cases in parallel, with a progress bar and a disk cache."""

import sys
import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import closing
from copy import deepcopy
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, overload

from tqdm import tqdm

import mwtlib
from mwtlib.case import Case
from mwtlib.editing.equations_file import may_differ
from mwtlib.errors import SolveError
from mwtlib.plan import Plan
from mwtlib.runs import cache as disk
from mwtlib.runs.engines import run_jobs
from mwtlib.runs.portable import Portable
from mwtlib.solving.options import Options
from mwtlib.wording import listed

Label = TypeVar("Label", bound=Hashable)
_Warning = tuple[str, type[Warning]]

_FUNCTIONS = ("edit", "constraints")
_OPTIONS = (*asdict(Options()), *_FUNCTIONS)
_MOST_REASONS, _MOST_LABELS = 10, 100
_BAR = "Solved {n} of {total} |{bar:30}|"
_LOG_SECONDS = 30  # often enough to show that a long run is alive
_WITHOUT_UNITS = (
    "The edit also applies to the cases with no turbines. If only turbines can meet your rule, "
    "put it under `if len(m.case.fleet):`."
)
_OTHER_CODE = (
    "The code of mwtlib on disk is not the code that would solve. Restart Python or the "
    "notebook's kernel. On a cluster, install the same mwtlib on every machine."
)


class SweepError(SolveError):
    """Some cases failed. `plans` holds the others and `failures` the reasons, by label."""

    def __init__(self, plans: dict[Any, Plan], failures: dict[Any, str], mend: str = "") -> None:
        super().__init__(plans, failures, mend)
        self.plans, self.failures, self._mend = plans, failures, mend

    def __str__(self) -> str:
        sharing = defaultdict(list)
        for label, reason in self.failures.items():
            sharing[reason].append(label)
        if len(sharing) == 1 and not self.plans:
            return "\n".join([*sharing, "Every case failed in this way.", self._mend]).rstrip()
        total = len(self.plans) + len(self.failures)
        rest = " This error's .plans has the rest." if self.plans else ""
        lines = [f"{len(self.failures)} of {total} cases failed.{rest}"]
        for reason, labels in list(sharing.items())[:_MOST_REASONS]:
            lines.append(f"- {listed(labels, _MOST_LABELS)}: {reason}".replace("\n", "\n  "))
        if len(sharing) > _MOST_REASONS:
            lines.append("- This error's .failures has the other reasons.")
        return "\n".join([*lines, self._mend]).rstrip()

    def _render_traceback_(self) -> list[str]:
        """What Jupyter shows. A traceback would point at the sweep, which is not at fault."""
        return [f"SweepError: {self}"]


@overload
def sweep(cases: Mapping[Label, Case], **options: Any) -> dict[Label, Plan]: ...  # type: ignore[overload-overlap]
@overload
def sweep(cases: Iterable[Case], **options: Any) -> list[Plan]: ...
def sweep(
    cases: Mapping[Any, Case] | Iterable[Case],
    *,
    workers: int = 0,
    cache: str | Path | bool | None = True,
    cluster: str | None = None,
    progress: bool = True,
    **options: Any,
) -> dict[Any, Plan] | list[Plan]:
    """Solve every case. A list gives a list of plans, and a mapping a dict with the same labels.

    workers   processes on this machine; 0 is one for each core
    cache     a folder, True for your user's cache folder, or False for none
    cluster   the address of a Dask scheduler, to solve there instead
    edit      one function for all cases, or a mapping from each label to a function or None.
              The labels of a list are 0, 1, 2 and so on
    options   as for `solve`

    Identical cases are solved once, and each optimal plan is cached as it arrives, so an
    interrupted sweep resumes. Neither holds for a case with `edit` or `constraints`, since a
    function may depend on anything. If cases fail, the others are still solved and then
    `SweepError` is raised.
    """
    labelled = dict(cases) if isinstance(cases, Mapping) else dict(enumerate(cases))
    _check_arguments(labelled, workers, options)
    settings = asdict(Options(**{n: v for n, v in options.items() if n not in _FUNCTIONS}))
    edits = _edits(labelled, options)
    if equations_changed := may_differ():
        workers, cluster = 1, None  # another process would not see the change
    folder = disk.default_folder() if cache is True else cache and Path(cache).expanduser()

    jobs: dict[Any, Callable] = {}  # under the cache's key, or a number if it may not be cached
    labels = defaultdict(list)  # of the cases that each job answers
    for number, (label, case) in enumerate(labelled.items()):
        is_edited = edits[label] or equations_changed
        key = number if is_edited else disk.cache_key(case.fingerprint(), settings)
        its_options = Portable(settings | edits[label]) if edits[label] else settings
        jobs.setdefault(key, partial(_solve, case, its_options, disk.RUNNING_CODE))
        labels[key].append(label)
    stored = {k: disk.read_plan(folder, k) for k in jobs if folder and isinstance(k, str)}
    plans = {key: plan for key, plan in stored.items() if plan is not None}

    reasons: dict[Any, str] = {}
    warned: set[_Warning] = set()
    finished = run_jobs({k: job for k, job in jobs.items() if k not in plans}, workers, cluster)
    cached = sum(len(labels[key]) for key in plans)
    with _bar(cached, len(labelled), progress) as bar, closing(finished):
        for key, outcome in finished:
            if isinstance(outcome, str):
                reasons |= dict.fromkeys(labels[key], outcome)
                continue
            plans[key], its_warnings = outcome
            if folder and key in stored:
                its_warnings |= _store(folder, key, plans[key])
            for message, category in sorted(its_warnings - warned, key=str):
                warnings.warn(message, category, stacklevel=2)
            warned |= its_warnings
            bar.update(len(labels[key]))
        bar.bar_format = _BAR  # with no times in its last frame, a saved notebook does not vary

    found = {
        label: replace(deepcopy(plan) if is_repeat else plan, name=labelled[label].name)
        for key, plan in plans.items()
        for is_repeat, label in enumerate(labels[key])
    }
    solved = {label: found[label] for label in labelled if label in found}
    if failures := {label: reasons[label] for label in labelled if label in reasons}:
        needs_units = all(edits[label] and labelled[label].fleet.empty for label in failures)
        no_plan = all(reason.startswith("SolveError") for reason in failures.values())
        is_likely = needs_units and (no_plan or any(edits[label] for label in solved))
        raise SweepError(solved, failures, _WITHOUT_UNITS if is_likely else "")
    return solved if isinstance(cases, Mapping) else list(solved.values())


def _check_arguments(cases: dict[Any, Case], workers: int, options: dict[str, Any]) -> None:
    if unknown := [name for name in options if name not in _OPTIONS]:
        raise TypeError(f"Unknown option {unknown[0]!r}. Use {', '.join(_OPTIONS)}.")
    if not isinstance(workers, int) or workers < 0:
        raise ValueError(f"workers must be a whole number, or 0 for all cores, not {workers!r}.")
    for label, case in cases.items():
        if not isinstance(case, Case):
            raise TypeError(f"{label!r} is a {type(case).__name__}, not a Case. Use load_case.")
    if disk.code_hash() != disk.RUNNING_CODE:
        raise SolveError(_OTHER_CODE)


def _edits(cases: dict[Any, Case], options: dict[str, Any]) -> dict[Any, dict[str, Callable]]:
    """For each label, its own `edit` and `constraints`, if it has them."""
    edits: dict[Any, dict[str, Callable]] = {label: {} for label in cases}
    for name in _FUNCTIONS:
        given = options.get(name)
        functions = given if isinstance(given, Mapping) else dict.fromkeys(cases, given)
        for label, function in functions.items():
            if label not in cases:
                labels = listed([repr(label) for label in cases])
                raise ValueError(f"{name}= names {label!r}, but the cases' labels are {labels}.")
            if callable(function):
                edits[label][name] = function
            elif function is not None:
                raise TypeError(
                    f"{name}= takes a function of the model, or a mapping from each label to one, "
                    f"not {function!r}."
                )
        if lacking := [label for label in cases if label not in functions]:
            raise ValueError(f"{name}= has nothing for {lacking[0]!r}. Give it a function or None.")
    return edits


def _solve(case: Case, options: dict[str, Any], code: str) -> tuple[Plan, set[_Warning]] | str:
    """Runs in a worker. A failure travels as text, since not every exception pickles."""
    if code != disk.RUNNING_CODE:
        return _OTHER_CODE
    try:
        with warnings.catch_warnings(record=True) as caught:
            if case.fleet.empty:  # a baseline, which a rule for turbines rightly leaves alone
                warnings.filterwarnings("ignore", "The edit .* changes nothing")
            plan = mwtlib.solve(case, progress=False, **options)
    except Exception as error:
        return "\n".join([f"{type(error).__name__}: {error}", *getattr(error, "__notes__", [])])
    return plan, {(str(warning.message), warning.category) for warning in caught}


def _store(folder: Path, key: str, plan: Plan) -> set[_Warning]:
    """Cache the plan if it is proved. A full or read-only disk costs the entry, not the plan."""
    try:
        if plan.status == "optimal":
            disk.write_plan(folder, key, plan)
    except OSError as error:
        return {(f"Plans are not being cached in {folder}: {error.strerror}.", UserWarning)}
    return set()


def _bar(done: int, total: int, shown: bool) -> tqdm:
    """A bar in plain text, since a widget stays at zero in a saved notebook."""
    in_notebook = type(sys.stdout).__module__.startswith("ipykernel")
    return tqdm(
        initial=done,
        total=total,
        disable=not (shown and total),
        file=sys.stdout if in_notebook else sys.stderr,  # Jupyter shows standard error in red
        bar_format=_BAR + " {elapsed}, {remaining} to go",
        mininterval=0.1 if in_notebook or sys.stderr.isatty() else _LOG_SECONDS,
        miniters=1,
        smoothing=0,
    )
