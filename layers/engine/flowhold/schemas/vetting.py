"""Decides whether a schema is valid, self-contained and safe to check values against."""

import functools
from collections.abc import Iterator
from difflib import get_close_matches
from graphlib import CycleError, TopologicalSorter
from itertools import islice
from typing import Any

from jsonschema import Draft3Validator, Draft7Validator, Draft202012Validator
from jsonschema.exceptions import best_match
from referencing import Registry, Resource
from referencing.exceptions import Unresolvable
from referencing.jsonschema import specification_with

from flowhold import limits
from flowhold.codec import dump_plain, load_plain
from flowhold.errors import SerializationError
from flowhold.schemas import file_fields
from flowhold.schemas.keywords import dialect_of
from flowhold.schemas.patterns import BadPattern, matches
from flowhold.wording import kind_of, printable, quoted, spell_path

_REFERENCES = ("$ref", "$dynamicRef", "$recursiveRef")
_MOST_FAULTS = 20
_RULES = {
    name.casefold(): name
    for name in (
        *Draft7Validator.VALIDATORS,
        *Draft202012Validator.VALIDATORS,
        "minContains",
        "maxContains",
    )
}
_MOST_COMPARED = 200


def vet(schema: Any) -> tuple[str, ...]:
    if not isinstance(schema, dict | bool):
        return (f"it must be a mapping such as {{type: object}}, not {kind_of(schema)}",)
    try:
        json = dump_plain(schema)
    except SerializationError:
        return ("it must be plain JSON",)
    if len(json) > limits.SCHEMA_BYTES:
        return (f"it is {len(json):,} bytes; the limit is {limits.SCHEMA_BYTES:,}",)
    return _vet(json)


@functools.lru_cache(maxsize=32)
def _vet(json: bytes) -> tuple[str, ...]:
    schema = load_plain(json)
    try:
        dialect = dialect_of(schema)
        if dialect is Draft3Validator:
            return ("draft 3 is not supported. Remove $schema, and write it for draft 2020-12",)
        faults = _against_metaschema(dialect, schema) or _Survey(dialect, schema).faults()
        return tuple(dict.fromkeys(islice(faults, _MOST_FAULTS)))
    except RecursionError:
        return ("it is nested too deeply",)
    except ValueError:
        return ("an $id, $ref or $schema in it is malformed",)


def _against_metaschema(dialect: Any, schema: Any) -> list[str]:
    faults = []
    for error in islice(dialect(dialect.META_SCHEMA).iter_errors(schema), _MOST_FAULTS):
        best = best_match([error])
        place = spell_path(best.absolute_path)
        faults.append((f"{place}: " if place else "") + printable(best.message))
    return faults


class _Survey:
    """Visits every subschema that a check could reach."""

    def __init__(self, dialect: Any, schema: Any) -> None:
        self._dialect = dialect
        self._specification = specification_with(dialect.ID_OF(dialect.META_SCHEMA))
        root = self._specification.create_resource(schema)
        self._waiting: list[tuple[Resource[Any], Any]] = [
            (root, Registry().resolver_with_root(root))
        ]
        # For each subschema, those that are applied to the very same value.
        self._in_place: dict[int, list[int]] = {}
        self._referred: list[tuple[Any, Any]] = []

    def faults(self) -> Iterator[str]:
        has_files = file_fields.asks_for_files(self._waiting[0][0].contents)
        keywords: set[str] = set()
        patterns: set[str] = set()
        while self._waiting or self._referred:
            if not self._waiting:
                yield from self._follow(*self._referred.pop())
                continue
            resource, resolver = self._waiting.pop()
            schema = resource.contents
            if isinstance(schema, dict) and id(schema) not in self._in_place:
                keywords.update(schema)
                self._in_place[id(schema)] = [id(each) for each in _applied_in_place(schema)]
                patterns.update(schema.get("patternProperties", ()))
                patterns.update([schema["pattern"]] if "pattern" in schema else ())
                yield from self._references(schema, resolver)
                yield from file_fields.faults_of(schema) if has_files else ()
                for child in _subschemas(resource):
                    inner = self._specification.create_resource(child)
                    self._waiting.append((inner, resolver.in_subresource(inner)))
        yield from _misspelt(keywords)
        yield from _bad_patterns(patterns)
        # jsonschema would run those patterns itself, on an engine that can hang.
        if {"patternProperties", "unevaluatedProperties"} <= keywords:
            yield "patternProperties cannot go with unevaluatedProperties: use additionalProperties"
        yield from self._expansion()

    def _expansion(self) -> Iterator[str]:
        sizes: dict[int, int] = {}
        try:
            for each in TopologicalSorter(self._in_place).static_order():
                sizes[each] = 1 + sum(sizes[part] for part in self._in_place.get(each, ()))
                if sizes[each] > limits.SCHEMA_EXPANSION:
                    yield (
                        f"with each $ref written out, it applies over {limits.SCHEMA_EXPANSION:,} "
                        "subschemas to one value. Refer to each part fewer times"
                    )
                    return
        except CycleError:
            yield "a $ref leads back to itself without entering a property or an item"

    def _references(self, schema: dict[str, Any], resolver: Any) -> Iterator[str]:
        for reference in (schema[keyword] for keyword in _REFERENCES if keyword in schema):
            try:
                found = resolver.lookup(reference)
            except (Unresolvable, TypeError, AttributeError):
                yield (
                    f"the $ref {quoted(str(reference))} is not within this schema, and nothing is "
                    "fetched. Put it under $defs"
                )
            else:
                self._in_place[id(schema)].append(id(found.contents))
                self._referred.append((found.contents, found.resolver))

    def _follow(self, schema: Any, resolver: Any) -> Iterator[str]:
        """A $ref may point at a part that no metaschema has looked at."""
        if id(schema) in self._in_place:
            return
        if _against_metaschema(self._dialect, schema):
            yield "a $ref points at something that is not a valid schema"
        else:
            self._waiting.append((self._specification.create_resource(schema), resolver))


def _subschemas(resource: Resource[Any]) -> list[Any]:
    found = [each.contents for each in resource.subresources()]
    dependencies = resource.contents.get("dependencies")
    found += dependencies.values() if isinstance(dependencies, dict) else ()
    return [each for each in found if isinstance(each, dict)]


def _applied_in_place(schema: dict[str, Any]) -> Iterator[Any]:
    yield from (schema[key] for key in ("not", "if", "then", "else") if key in schema)
    for key in ("allOf", "anyOf", "oneOf"):
        yield from schema.get(key, ())
    if isinstance(dependents := schema.get("dependentSchemas"), dict):
        yield from dependents.values()


def _misspelt(keywords: set[str]) -> Iterator[str]:
    """JSON Schema ignores an unknown keyword, so a typo would switch its rule off."""
    unknown = (each for each in keywords - {*_RULES.values()} if not each.startswith("x-"))
    for keyword in sorted(unknown)[:_MOST_COMPARED]:
        for rule in get_close_matches(keyword.casefold(), _RULES, n=1, cutoff=0.8):
            yield (
                f"{quoted(keyword)} checks nothing. Write {_RULES[rule]!r}, or start a keyword "
                "of your own with x-"
            )


def _bad_patterns(patterns: set[str]) -> Iterator[str]:
    if len(patterns) > limits.PATTERNS_PER_SCHEMA:
        yield f"it has {len(patterns):,} patterns; the limit is {limits.PATTERNS_PER_SCHEMA}"
        return
    for pattern in sorted(patterns):
        try:
            matches(pattern, "")
        except BadPattern as error:
            yield str(error)
