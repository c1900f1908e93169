"""Puts one draw through every check, and sorts its failures into expected ones and new ones."""

import traceback
import warnings
from dataclasses import dataclass, field

from .checks import CHECKS, MissingLibrary, NotApplicable
from .draws import make_draw
from .known_faults import KNOWN_FAULTS


@dataclass(frozen=True)
class Failure:
    check: str
    symptom: str
    details: str
    known_faults: tuple = ()  # that account for it
    traceback: str = ""

    def __str__(self):
        label = "expected" if self.known_faults else "FAILED"
        return f"  {label} {self.check}: {self.symptom}, {self.details}"


@dataclass
class Result:
    description: str
    failures: list = field(default_factory=list)
    checked: set = field(default_factory=set)
    lacked_library: set = field(default_factory=set)

    @property
    def new_failures(self):
        return [failure for failure in self.failures if not failure.known_faults]

    def report(self, tracebacks=True):
        lines = [self.description]
        for failure in self.failures:
            lines.append(str(failure))
            if tracebacks and failure.traceback:
                lines.append(failure.traceback)
        return "\n".join(lines)


def run_draw(seed):
    """Return what the checks find. This needs the block of `local_client` around it."""
    draw = make_draw(seed)
    result = Result(str(draw))
    with warnings.catch_warnings():
        # Awkward tables earn advice, such as to grow more trees.
        warnings.simplefilter("ignore", UserWarning)
        for check in CHECKS:
            _run_check(check, draw, result)
    return result


def _run_check(check, draw, result):
    try:
        for symptom, details in check(draw):
            known = tuple(fault for fault in KNOWN_FAULTS if fault.covers(check, symptom, draw))
            result.failures.append(Failure(check.__name__, symptom, details, known))
    except MissingLibrary:
        result.lacked_library.add(check)
    except NotApplicable:
        pass
    except Exception as error:
        symptom, stack = type(error).__name__, traceback.format_exc()
        result.failures.append(Failure(check.__name__, symptom, str(error), traceback=stack))
    else:
        result.checked.add(check)
