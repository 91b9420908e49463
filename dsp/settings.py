"""The base of every group of settings that users write, and the kinds of value they share."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator


class Settings(BaseModel):
    """Immutable, finite, and with no unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _keys_in_any_case(cls, data: Any) -> Any:
        """A key left empty counts as not given."""
        if not isinstance(data, dict):
            return data
        tidy = {str(key).strip().lower().replace("-", "_"): value for key, value in data.items()}
        if len(tidy) < len(data):
            raise ValueError("a key is given twice, in different letter case; remove one")
        return {k: v for k, v in tidy.items() if v is not None or k not in cls.model_fields}


def setting(
    default: Any, about: str, low: float | None = None, high: float | None = None, unit: str = ""
) -> Any:
    """A field. Its words, range and unit also reach OSC, the web console and the manual."""
    return Field(default, description=about, ge=low, le=high, json_schema_extra={"unit": unit})


def _loosely_spelt(value: Any) -> Any:
    return value.strip().lower().replace("_", "-") if isinstance(value, str) else value


def _decimal_comma(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = value.strip().replace("\N{MINUS SIGN}", "-")
    whole, comma, fraction = text.partition(",")
    if comma and len(fraction) == 3 and whole.strip("+-0"):
        raise ValueError(
            f"'{value}' could have a decimal or a thousands comma; use a point or none"
        )
    return text.replace(",", ".")


Spelt = BeforeValidator(_loosely_spelt)
"""Marks a choice among names, in which letter case does not matter."""
Number = Annotated[float, BeforeValidator(_decimal_comma)]
