"""One seed's trial: the package against the reference, against its own tighter solve, and against restatements."""

import hashlib
import json
import signal
import time
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

import pdecredit as pc
from tests.differences import reference
from tests.differences.cases import Case, Wording
from tests.differences.chain import Unsettled
from tests.differences.features import REFUSED_BY_NAME, labels, matches
from tests.differences.reference import Reading

ROUNDING = 1e-12  # relative; the restatements themselves round
CHEAP = 0.5  # seconds of CPU; a slower solve is not repeated more tightly


class OutOfTime(BaseException):
    """Not an Exception, so that nothing in the package can catch it."""


@contextmanager
def cpu_cap(seconds):
    def stop(*_):
        raise OutOfTime

    earlier = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, earlier)


def package_readings(case):
    """The package's answer, under the reference's names and in the plain wording's units."""
    problem, unit, money = case.problem, case.wording.unit, case.wording.money
    at, regimes = unit * np.array(case.at), len(problem.regimes)
    solution, found = pc.solve(problem, case.numerics, at=at), {}

    def keep(name, estimate, scale=1.0, shape=(regimes, -1)):
        value, error = np.reshape(estimate.value, shape) * scale, np.reshape(estimate.error, shape) * abs(scale)
        rows = [*range(case.count - 1), -1] if shape and shape[0] == regimes else ...  # the second twin of a split
        found[name] = Reading(value[rows], error[rows])

    for name in problem.scalars:
        keep(name, solution.scalar(name), shape=())
    for name in problem.claims:
        keep(name, solution[name](at), 1 / money)
        if case["state"] != "still" or name != "note":  # with no noise, the kink in a note's payoff travels
            keep(f"slope of {name}", solution[name].slope(at), unit / money)
        for side in case.slopes_at_edges:
            levels = reference.by_regime(problem, getattr(problem, case.side(side)))
            slopes = [solution[name].slope(level, regime=regime) for regime, level in enumerate(levels)]
            own = Reading([slope.value for slope in slopes], [slope.error for slope in slopes])
            keep(f"slope of {name} at {side}", own, unit / money, (regimes,))
    for name in problem.controls:
        keep(f"policy {name}", solution[name](at))
    for side in ("lower", "upper"):
        if case[side]:
            keep(side, getattr(solution, case.side(side)), 1 / unit, (regimes,))
    for regime in range(case.count if case["stop"] else 0):
        ends, way = solution.stopping_intervals(regime), int(np.sign(unit))
        found[f"stop {regime}"] = Reading(ends.value.ravel()[::way] / unit, ends.error.ravel()[::way] / abs(unit))
    if case.default:
        keep("default", solution.default_probability(case.default[1], at, default_at=case.side(case.default[0])))
    return found


def reference_readings(case, cache=None, finer=0):
    """The reference's answer, or the reason why it has none. `cache` is a folder."""
    sources = (Path(__file__).with_name(f"{name}.py") for name in ("chain", "march", "reference", "features", "cases"))
    version = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:12]
    path = cache and Path(cache) / version / f"{case.seed}-{finer}.json"
    if path and path.exists():
        found = json.loads(path.read_text())
        return (
            found if isinstance(found, str) else {name: Reading(*map(np.array, pair)) for name, pair in found.items()}
        )
    wanted = {"default": case.default, "slopes_at_edges": case.slopes_at_edges, "rough": case["kink"] == "step"}
    try:
        found = reference.solve(
            case.problem, case.at, kinks=[case.strike] * bool(case["strike"]), finer=finer, **wanted
        )
    except Unsettled as reason:
        found = str(reason)
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_text(json.dumps(found, default=lambda array: array.tolist()))
        path.with_suffix(".part").replace(path)
    return found


def restatements(case):
    """The wordings that apply to this case, by name."""
    order = (2, 4, 6, 8)[(case.numerics.order // 2 + int(case.draw("other order", 0, 3))) % 4]
    found = {
        "harmless kink": Wording(kinks=(case.draw("harmless", 0.6, 1.9),)),
        "kinks beyond": Wording(kinks=(case.draw("beneath", 0.1, 0.3), case.draw("beyond", 2.85, 3.4))),
        "other start": Wording(start=case.draw("other start", 0.5, 2.2)),
        "other order": Wording(order=order),
        "split regime": Wording(split=True),
        "rescaled": Wording(unit=10 ** case.draw("unit", -3, 4), money=10 ** case.draw("money", -3, 6)),
    }
    if not case.positive:
        found["mirrored"] = Wording(unit=-1.0)
    if case["control"] in ("searched", "rule", "two"):
        found["rule or search"] = Wording(swap_rule=True)
    return found


def disagreements(found, other, weight, known):
    """Quantities further from `other` than three times their error plus `weight` times its error, worst first.

    A policy counts only where the reference, `known`, has one: where claims stop it means nothing.
    """
    faults = []
    for name, (value, error) in found.items():
        expected, doubt = other[name]
        if np.shape(value) != np.shape(expected):
            faults.append((np.inf, f"{name} is {value} for {expected}"))
            continue
        counts = ~np.isnan(expected) if weight == 1 else np.full(value.shape, True)
        if name.startswith("policy"):
            counts = counts & (name in known and ~np.isnan(known[name].value))
        with np.errstate(all="ignore"):
            gap = np.where(value == expected, 0, np.abs(value - expected))
            allowed = 3 * error + weight * doubt + ROUNDING * np.clip(np.abs(expected), 1, 1e12)
            wrong = counts & ~(gap <= allowed) & (gap != 0)
            if wrong.any():
                at = np.unravel_index(np.where(wrong, np.nan_to_num(gap / allowed, nan=np.inf), 0).argmax(), gap.shape)
                ratio = gap[at] / error[at]
                numbers = f"{value[at]:.9g} ± {error[at]:.1e} for {expected[at]:.9g} ± {doubt[at]:.1e}"
                faults.append(
                    (gap[at] / allowed[at], f"{name}{list(map(int, at))} {ratio:.3g} x its estimate: {numbers}")
                )
    return [text for _, text in sorted(faults, reverse=True)]


@dataclass
class Trial:
    case: Case
    faults: list = field(default_factory=list)
    refusals: dict = field(default_factory=dict)  # SolveError's message, by wording
    timeouts: list = field(default_factory=list)
    refused_by_name: bool = False
    no_reference: str = ""
    seconds: dict = field(default_factory=dict)

    def attempt(self, name, wording, cap):
        started, readings = time.process_time(), None
        expected = [words for *_, words in matches(REFUSED_BY_NAME, labels(self.case.features))]
        try:
            with cpu_cap(cap):
                readings = package_readings(Case(self.case.seed, wording, **self.case.features))
            if expected:
                self.faults.append(f"{name}: solved, but is listed as refused with {expected[0]!r}")
        except OutOfTime:
            self.timeouts.append(name)
        except pc.SolveError as error:
            self.refusals[name] = str(error)
        except Exception as error:
            self.refused_by_name = isinstance(error, pc.InputError) and any(words in str(error) for words in expected)
            if not self.refused_by_name:
                self.faults.append(f"{name}: {type(error).__name__}: {error}")
        self.seconds[name] = time.process_time() - started
        return readings

    def check(self, name, *comparison):
        if found := disagreements(*comparison):
            self.faults.append(f"{name}: {found[0]}" + f" (and {len(found) - 1} more)" * (len(found) > 1))


def trial(seed, *, restate=1, tighten=None, cap=10.0, cache=None, finer=0):
    """Try one seed and `restate` of its restatements. `tighten` says whether to solve more tightly; None, if cheap."""
    case = Case(seed)
    result = Trial(case)
    found = result.attempt("plain", Wording(), cap)
    if result.refused_by_name:
        return result
    started, known = time.process_time(), reference_readings(case, cache, finer)
    result.seconds["reference"] = time.process_time() - started
    if isinstance(known, str):
        result.no_reference, known = known, {}
    if found is None:
        return result
    if known:
        result.check("against the reference", found, known, 1, known)
    others = sorted(restatements(case).items(), key=lambda item: case.draw(item[0] + " first"))[:restate]
    if result.seconds["plain"] < CHEAP if tighten is None else tighten:
        order = case.numerics.order if case.digits(8) == 4 else 8
        tol = max(case.numerics.tol / 300, 10.0 ** -(case.digits(order) + 1))
        others.insert(0, ("tighter", replace(Wording(), order=order, tol=tol)))
    for name, wording in others:
        if (other := result.attempt(name, wording, cap)) is None:
            continue
        result.check(f"against {name}", found, other, 3, known)
        if known and not result.faults:
            result.check(f"{name} against the reference", other, known, 1, known)
    return result
