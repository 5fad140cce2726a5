"""Solve many cases in parallel, with a progress bar and a disk cache."""

import re
import warnings
from collections.abc import Callable, Generator, Hashable, Iterable, Mapping
from contextlib import closing
from copy import deepcopy
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, overload

import mwtlib
from mwtlib.case import Case
from mwtlib.editing.equations_file import may_differ
from mwtlib.errors import SlowModelWarning, SolveError
from mwtlib.io.paths import project_folder
from mwtlib.plan import Plan
from mwtlib.runs.cache import cache_key, code_hash, is_running, read_plan, write_plan
from mwtlib.runs.engines import run_locally, run_on_cluster
from mwtlib.runs.portable import Portable
from mwtlib.runs.progress import drop_times, solved_bar
from mwtlib.solving.options import Options
from mwtlib.wording import listed

Label = TypeVar("Label", bound=Hashable)
_Warning = tuple[str, type[Warning]]

_FUNCTIONS = ("edit", "constraints")
_OPTIONS = (*asdict(Options()), *_FUNCTIONS)
_MOST_REASONS, _MOST_LABELS = 10, 100
_WITHOUT_UNITS = (
    "Only cases with no turbines failed, and the edit applies to those too. If only turbines can "
    "meet your rule, put it under `if len(m.case.fleet):`."
)


class SweepError(SolveError):
    """Some cases failed. `plans` holds the others and `failures` the reasons, by label."""

    def __init__(self, plans: dict[Any, Plan], failures: dict[Any, str], mend: str = "") -> None:
        super().__init__(plans, failures, mend)
        self.plans = plans
        self.failures = failures
        self._mend = mend

    def __str__(self) -> str:
        sharing: dict[str, list[Any]] = {}
        for label, reason in self.failures.items():
            sharing.setdefault(reason, []).append(label)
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


@dataclass(frozen=True)
class _Job:
    """One solve, and the labels of the cases that it answers."""

    case: Case
    options: dict[str, Any]
    folder: Path | None  # the cache, if this plan may be kept there
    labels: list[Any]

    @property
    def is_edited(self) -> bool:
        return any(name in self.options for name in _FUNCTIONS)


@dataclass(frozen=True)
class _Outcome:
    plan: Plan
    warned: list[_Warning]
    same_code: bool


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
    cache     a folder, True for the project's `.cache/plans`, or False for none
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
    code, equations_changed = code_hash(), may_differ()
    jobs = _jobs(labelled, options, code, equations_changed, _cache_folder(cache))

    plans = {
        key: plan
        for key, job in jobs.items()
        if job.folder and (plan := read_plan(job.folder, key))
    }
    calls = {
        key: partial(_solve, job.case, job.options, code)
        for key, job in jobs.items()
        if key not in plans
    }
    workers = 1 if equations_changed else workers  # a worker would not see a function replaced here
    finished = _run(calls, workers, cluster)
    reasons: dict[Any, str] = {}
    warned: list[_Warning] = []
    cached = sum(len(jobs[key].labels) for key in plans)
    with solved_bar(cached, len(labelled), shown=progress) as bar, closing(finished):
        for key, outcome in finished:
            if isinstance(outcome, _Outcome):
                plans[key] = outcome.plan
                warned += outcome.warned + _store(outcome, jobs[key].folder, key)
                bar.update(len(jobs[key].labels))
            else:
                reasons |= dict.fromkeys(jobs[key].labels, _reason(outcome))
        drop_times(bar)
    for message, category in dict.fromkeys(warned):
        warnings.warn(message, category, stacklevel=2)

    found = {
        label: replace(deepcopy(plan) if is_repeat else plan, name=labelled[label].name)
        for key, plan in plans.items()
        for is_repeat, label in enumerate(jobs[key].labels)
    }
    solved = {label: found[label] for label in labelled if label in found}
    if reasons:
        failures = {label: reasons[label] for label in labelled if label in reasons}
        raise SweepError(solved, failures, _mend(jobs, plans, failures))
    return solved if isinstance(cases, Mapping) else list(solved.values())


def _mend(jobs: dict[str, _Job], plans: dict[str, Plan], failures: dict[Any, str]) -> str:
    """The likeliest slip when an edit fails in just the cases that have no units."""
    failed = [job for key, job in jobs.items() if key not in plans]
    if not all(job.is_edited and job.case.fleet.empty for job in failed):
        return ""
    works_elsewhere = any(jobs[key].is_edited for key in plans)
    has_no_plan = all(reason.startswith("SolveError") for reason in failures.values())
    return _WITHOUT_UNITS if works_elsewhere or has_no_plan else ""


def _check_arguments(cases: dict[Any, Case], workers: int, options: dict[str, Any]) -> None:
    if unknown := [name for name in options if name not in _OPTIONS]:
        raise TypeError(f"Unknown option {unknown[0]!r}. Use {', '.join(_OPTIONS)}.")
    if not isinstance(workers, int) or workers < 0:
        raise ValueError(f"workers must be a whole number, or 0 for all cores, not {workers!r}.")
    for label, case in cases.items():
        if not isinstance(case, Case):
            raise TypeError(f"{label!r} is a {type(case).__name__}, not a Case. Use load_case.")


def _cache_folder(cache: str | Path | bool | None) -> Path | None:
    if cache is True:
        return project_folder() / ".cache/plans"
    return Path(cache).expanduser() if cache else None


def _jobs(
    cases: dict[Any, Case],
    options: dict[str, Any],
    code: str,
    equations_changed: bool,
    folder: Path | None,
) -> dict[str, _Job]:
    """The solves to make, each under a key. That of an unedited case is its key in the cache."""
    settings = asdict(Options(**{n: v for n, v in options.items() if n not in _FUNCTIONS}))
    functions = {name: _for_each_case(name, options.get(name), cases) for name in _FUNCTIONS}
    jobs: dict[str, _Job] = {}
    for number, (label, case) in enumerate(cases.items()):
        given = {name: each[label] for name, each in functions.items() if each[label] is not None}
        if given or equations_changed:
            # The reader's code may read what a fingerprint leaves out, such as a name or a note.
            jobs[f"edited {number}"] = _Job(case, Portable(settings | given), None, [label])
        else:
            key = cache_key(case.fingerprint(), settings, code)
            jobs.setdefault(key, _Job(case, settings, folder, [])).labels.append(label)
    return jobs


def _for_each_case(name: str, given: Any, cases: dict[Any, Case]) -> Mapping[Any, Callable | None]:
    """The option `edit` or `constraints`, as a function or None under each case's label."""
    functions = given if isinstance(given, Mapping) else dict.fromkeys(cases, given)
    for label, function in functions.items():
        if label not in cases:
            labels = listed([repr(label) for label in cases])
            raise ValueError(f"{name}= names {label!r}, but the cases' labels are {labels}.")
        if function is not None and not callable(function):
            raise TypeError(
                f"{name}= takes a function of the model, or a mapping from each label to one, "
                f"not {function!r}."
            )
    if lacking := [label for label in cases if label not in functions]:
        raise ValueError(f"{name}= has nothing for {lacking[0]!r}. Give it a function, or None.")
    return functions


def _run(
    calls: Mapping[str, Callable], workers: int, cluster: str | None
) -> Generator[tuple[str, Any], None, None]:
    """Each call's key and outcome, as it finishes.

    The reader must hear of a slow model before its solve, which may never end. So a call stops at
    such a warning, and is made again once the warning has been shown here.
    """
    shown: list[str] = []
    waiting = dict(calls)
    while waiting:
        jobs = {key: partial(call, tuple(shown)) for key, call in waiting.items()}
        finished = run_on_cluster(jobs, cluster) if cluster else run_locally(jobs, workers)
        with closing(finished):
            for key, outcome in finished:
                if not isinstance(outcome, SlowModelWarning):
                    del waiting[key]
                    yield key, outcome
                elif str(outcome) not in shown:
                    shown.append(str(outcome))
                    warnings.warn(outcome, stacklevel=3)


def _solve(
    case: Case, options: dict[str, Any], code: str, shown: Iterable[str]
) -> _Outcome | SlowModelWarning | str:
    """Runs in a worker. A failure travels as text, since not every exception pickles."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("error", SlowModelWarning)
            for message in shown:
                warnings.filterwarnings("ignore", re.escape(message), SlowModelWarning)
            if case.fleet.empty:  # a baseline, which a rule for turbines rightly leaves alone
                warnings.filterwarnings("ignore", "The edit .* changes nothing")
            plan = mwtlib.solve(case, progress=False, **options)
    except SlowModelWarning as warning:
        return warning
    except Exception as error:
        return _reason(error)
    return _Outcome(plan, [(str(w.message), w.category) for w in caught], is_running(code))


def _reason(failure: Exception | str) -> str:
    if isinstance(failure, str):
        return failure
    return "\n".join([f"{type(failure).__name__}: {failure}", *getattr(failure, "__notes__", [])])


def _store(outcome: _Outcome, folder: Path | None, key: str) -> list[_Warning]:
    """Cache the plan if it is proved. A full or read-only disk costs the entry, not the plan."""
    if folder is None or outcome.plan.status != "optimal":
        return []
    if not outcome.same_code:
        message = (
            "Plans are not being cached, because the code that solves them differs from the "
            "mwtlib on disk. Restart Python, or install the same versions on the cluster."
        )
        return [(message, UserWarning)]
    try:
        write_plan(folder, key, outcome.plan)
    except OSError as error:
        return [(f"Plans are not being cached in {folder}: {error.strerror}.", UserWarning)]
    return []
