"""Frozen, checked parameter sets."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self, get_args, get_origin

import numpy as np
import pydantic
from pydantic.fields import FieldInfo

from analytic.core.errors import raise_together, unknown_name

_BOUND_SIGNS = {"gt": ">", "ge": ">=", "lt": "<", "le": "<="}


def parameter(
    default: Any, symbol: str, meaning: str, *, assumed: bool = False, **bounds: Any
) -> Any:
    """Declare a parameter with the paper's symbol and bounds `gt`, `ge`, `lt`, `le`.

    `assumed` marks a default that no source gives.
    """
    extra: dict[str, Any] = {"symbol": symbol, "assumed": assumed}
    return pydantic.Field(default, description=meaning, json_schema_extra=extra, **bounds)


def _allowed(field: FieldInfo) -> str:
    if field.annotation is bool:
        return "true or false"
    if get_origin(field.annotation) is Literal:
        return "one of " + ", ".join(map(str, get_args(field.annotation)))
    limits = [
        f"{sign} {getattr(bound, key):g}"
        for key, sign in _BOUND_SIGNS.items()
        for bound in field.metadata
        if hasattr(bound, key)
    ]
    kind = "a whole number" if field.annotation is int else "a number"
    return f"{kind} {' and '.join(limits)}".strip()


class Parameters(pydantic.BaseModel):
    """Base of every model's parameters. They default to the baseline and cannot be changed."""

    model_config = pydantic.ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, protected_namespaces=()
    )
    model_name: ClassVar[str]
    needs_simulation: ClassVar[bool] = False  # Whether simulation is the solution method.
    source: ClassVar[str]

    def __init__(self, /, **values: Any) -> None:
        faults = []
        try:
            super().__init__(**values)
        except pydantic.ValidationError as error:
            named = dict.fromkeys(str(fault["loc"][0]) for fault in error.errors())
            faults = [self._fault(name, values.get(name)) for name in named]
        raise_together(faults or self.joint_faults())

    @pydantic.field_validator("*", mode="before")
    @classmethod
    def _plain_value(cls, value: Any, info: pydantic.ValidationInfo) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        is_switch = cls.model_fields[str(info.field_name)].annotation is bool
        if isinstance(value, bool) and not is_switch:
            raise ValueError("true and false are not numbers")
        return value

    @classmethod
    def _fault(cls, name: str, value: object) -> str:
        if name not in cls.model_fields:
            return unknown_name(f"parameter of {cls.model_name}", name, cls.model_fields)
        return f"{name} must be {_allowed(cls.model_fields[name])}, not {value!r}"

    def joint_faults(self) -> list[str]:
        """Mistakes that involve more than one parameter."""
        return []

    def solve(self) -> Any:
        """Find the balanced growth path."""
        raise NotImplementedError

    def replace(self, /, **changes: Any) -> Self:
        """A checked copy with some parameters changed."""
        return type(self)(**{**self.to_dict(), **changes})

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """As `replace`. Pydantic's own version would skip the checks."""
        return self.replace(**(update or {}))

    def to_dict(self) -> dict[str, Any]:
        """Every parameter by name."""
        return self.model_dump()

    @classmethod
    def describe(cls) -> list[dict[str, Any]]:
        """Each parameter's name, symbol, meaning, range and default, and whether it is assumed."""
        rows = []
        for name, field in cls.model_fields.items():
            extra = field.json_schema_extra if isinstance(field.json_schema_extra, dict) else {}
            rows.append(
                {
                    "name": name,
                    "symbol": extra.get("symbol", ""),
                    "meaning": field.description or "",
                    "range": _allowed(field),
                    "default": field.default,
                    "assumed": extra.get("assumed", False),
                }
            )
        return rows
