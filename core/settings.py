"""The base of every table in the site file, and one wording for what is wrong with one."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

Positive = Annotated[float, Field(gt=0)]
Model = TypeVar("Model", bound=BaseModel)


class Table(BaseModel):
    # An input may be a secret, so no error repeats it.
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True
    )


def describe_mistake(mistake: Mapping[str, Any]) -> str:
    """One of pydantic's errors as `key: cause`."""
    key = ".".join(str(part) for part in mistake["loc"] if part != "[key]")
    return ": ".join(filter(None, (key, mistake["msg"].removeprefix("Value error, "))))


def describe_mistakes(mistakes: Iterable[Mapping[str, Any]]) -> str:
    return "; ".join(map(describe_mistake, mistakes))


def validated(model: type[Model], values: object, source: str = "") -> Model:
    """Raises a plain ValueError, which starts with the `source` of the values."""
    try:
        taken = model.model_validate(values)
    except ValidationError as error:
        cause = describe_mistakes(error.errors())
    else:
        if not (cause := "; ".join(flags_for_numbers(values, taken))):
            return taken
    raise ValueError(f"{source}: {cause}" if source else cause)


def flags_for_numbers(given: Any, taken: Any, key: str = "") -> Iterator[str]:
    """pydantic would read `factor = true` as 1."""
    if isinstance(given, bool) and type(taken) in (int, float):
        yield f"{key[1:]}: expected a number"
    elif isinstance(given, dict):
        for name, value in given.items():
            part = taken.get(name) if isinstance(taken, dict) else getattr(taken, name, None)
            yield from flags_for_numbers(value, part, f"{key}.{name}")
