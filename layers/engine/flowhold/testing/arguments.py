"""Checks of what a test passes in, since tests are seldom type-checked."""

from collections.abc import Mapping
from dataclasses import fields
from types import UnionType
from typing import Any

from flowhold.settings import Settings
from flowhold.wording import choices


def expect(value: object, kind: type | UnionType, wanted: str) -> None:
    if not isinstance(value, kind):
        given = f"the class {value.__name__}" if isinstance(value, type) else type(value).__name__
        raise TypeError(f"Pass {wanted}, not {given}.")


def expect_run_id(execution_id: object) -> None:
    expect(execution_id, str, "the run's id, such as run.execution_id")


def expect_settings(settings: Mapping[str, Any]) -> None:
    kinds: dict[str, Any] = {field.name: field.type for field in fields(Settings)}
    for name, value in settings.items():
        if name not in kinds:
            raise TypeError(f"There is no setting {name!r}. {choices(name, kinds, 'settings')}")
        expect(value, kinds[name], f"the setting {name} as {kinds[name].__name__}")
