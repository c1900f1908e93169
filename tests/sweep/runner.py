"""Puts one draw through every check, and collects its failures."""

import traceback
import warnings
from dataclasses import dataclass, field

from .checks import CHECKS, MissingLibrary, NotApplicable
from .draws import make_draw


@dataclass(frozen=True)
class Failure:
    check: str
    symptom: str
    details: str
    traceback: str = ""

    def __str__(self):
        return f"  FAILED {self.check}: {self.symptom}, {self.details}"


@dataclass
class Result:
    description: str
    failures: list = field(default_factory=list)
    checked: set = field(default_factory=set)
    lacked_library: set = field(default_factory=set)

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
            result.failures.append(Failure(check.__name__, symptom, details))
    except MissingLibrary:
        result.lacked_library.add(check)
    except NotApplicable:
        pass
    except Exception as error:
        symptom, stack = type(error).__name__, traceback.format_exc()
        result.failures.append(Failure(check.__name__, symptom, str(error), traceback=stack))
    else:
        result.checked.add(check)
