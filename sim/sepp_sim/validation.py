"""Validation of tables, with errors that name the key and the remedy."""

from collections.abc import Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from qdg.choices import suggestion
from qdg.errors import InputError

KeyPath = tuple[str | int, ...]
_Model = TypeVar("_Model", bound=BaseModel)


class BadKey(InputError):
    """An error at one key. The reader of a file adds the line."""

    def __init__(self, path: KeyPath, cause: str) -> None:
        key = ".".join(str(part) if str(part).isprintable() else repr(part) for part in path)
        super().__init__(f"{key}: {cause}" if key else cause)
        self.path = path
        self.cause = cause

    def __reduce__(self) -> tuple[object, ...]:
        return BadKey, (self.path, self.cause)


def validate(model: type[_Model], table: Mapping[str, object], now_us: int | None = None) -> _Model:
    """The table as a model, or else a `BadKey`. With `now_us`, a time may be written `now`."""
    try:
        return model.model_validate(dict(table), context={"now_us": now_us} if now_us else None)
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and the misspelling is the cause.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        raise BadKey(first["loc"], _cause(model, first)) from None


def keys_of(model: type[BaseModel]) -> dict[str, type[BaseModel] | None]:
    """Each key as files spell it, with the model of its table if it has one."""
    return {
        field.alias or name: _table_model(field.annotation)
        for name, field in model.model_fields.items()
    }


def _table_model(annotation: object) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_model, get_args(annotation))), None)


def _cause(root: type[BaseModel], error: Mapping[str, Any]) -> str:
    match error["type"]:
        case "extra_forbidden":
            return f"unknown key; {_remedy_for_unknown(root, error['loc'])}"
        case "missing":
            return "this key is missing; add it"
        case "value_error":
            return str(error["ctx"]["error"])
        case "literal_error":
            choices = error["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            return f"{error['input']!r:.60} is unknown; {suggestion(str(error['input']), choices)}"
        case "model_type":
            return "this is a table; set the keys inside it"
        case "tuple_type":
            return f"this is a list; head each entry with [[{'.'.join(map(str, error['loc']))}]]"
        case "too_long":
            return f"too many entries; the limit is {error['ctx']['max_length']}"
    demand = error["msg"].removeprefix("Input ").removeprefix("String ").split(", unable")[0]
    return f"{demand}, not {error['input']!r:.60}"


def _remedy_for_unknown(root: type[BaseModel], path: KeyPath) -> str:
    model = root
    for part in path[:-1]:
        model = keys_of(model).get(str(part)) or model
    key = str(path[-1])
    remedy = suggestion(key, keys_of(model))
    homes = [name for name, table in keys_of(root).items() if table and key in keys_of(table)]
    if key in keys_of(root):
        return "it belongs at the top, above the first table"
    if len(homes) == 1 or (homes and not remedy.endswith("?")):
        return f"it belongs in {' or '.join(homes)}"
    return remedy
