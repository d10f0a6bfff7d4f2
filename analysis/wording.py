"""Messages are written for the command line. Here they name arguments in place of flags."""

import re
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")

_SAME_NAME = (
    "curve data date-order decimal encoding factor gauge-column sheet time-column time-unit "
    "timezone traffic unit"
)
_ARGUMENTS = {f"--{flag}": flag.replace("-", "_") + "=" for flag in _SAME_NAME.split()} | {
    "--column": "columns=",
    "--data DIR": "data=",
    "--gate": "gate_mpa=",
    "--min-stress": "min_stress_mpa=",
    "--modulus": "modulus_mpa=",
    "--no-screening": "screening=False",
    "--rate": "rate_hz=",
    "--skip-bad-lines": "skip_bad_lines=True",
    "--time-column none": 'time_column="none"',
    "--column or --map": "columns=",
}
# A whole command in back quotes, and a user's text in quotes, stay as they are.
_FLAG = re.compile(
    r"`[^`]*`|(?<!\w)'[^']*'|(?<![\w-])("
    + "|".join(sorted(_ARGUMENTS, key=len, reverse=True))
    + r")(?![\w-])"
)


def in_python_terms(message: str) -> str:
    return _FLAG.sub(lambda found: f"`{_ARGUMENTS[found[1]]}`" if found[1] else found[0], message)


def naming_arguments(
    function: Callable[_Arguments, _Returned],
) -> Callable[_Arguments, _Returned]:
    """Rewords the function's errors."""

    @wraps(function)
    def reworded(*arguments: _Arguments.args, **named: _Arguments.kwargs) -> _Returned:
        try:
            return function(*arguments, **named)
        except ValueError as error:
            if (message := in_python_terms(str(error))) == str(error):
                raise
            raise ValueError(message) from None

    return reworded
