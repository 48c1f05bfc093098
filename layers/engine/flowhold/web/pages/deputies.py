"""Deputies in the console: who stands in for whom, and a form to name one."""

from pydantic import ValidationError

from flowhold.errors import Conflict, InvalidRequest
from flowhold.names import actor_key
from flowhold.web import deputies
from flowhold.web.deputies import NewDeputy, Whose
from flowhold.web.pages.rendering import page, redirect
from flowhold.web.pages.visit import Visit
from flowhold.web.problems import status_of
from flowhold.web.response import Response

_PATH = "/console/deputies"
_LABELS = {
    "actorId": "Who is away",
    "deputyId": "Deputy",
    "startsAt": "First day",
    "endsAt": "Last day",
    "timezone": "Time zone",
}
# Each with the name of its field, if it is about one.
_Problems = list[tuple[str | None, str]]


def show(visit: Visit) -> Response:
    return _page(visit, 200, {}, [])


def appoint(visit: Visit) -> Response:
    typed = {name: text for name in _LABELS if (text := visit.field(name).strip())}
    try:
        whose = Whose.model_validate({"actorId": typed.get("actorId")})
        new = NewDeputy.model_validate({k: v for k, v in typed.items() if k != "actorId"})
        deputies.appoint(visit.runtime, visit.identity, whose.actor_id, new)
    except ValidationError as error:
        problems: _Problems = [
            (str(each["loc"][0]), f"{said[:1].upper()}{said[1:]}.")
            for each in error.errors(include_input=False)
            for said in [each["msg"].removeprefix("Value error, ").rstrip(".")]
        ]
        return _page(visit, 400, typed, problems)
    except (InvalidRequest, Conflict) as refusal:
        return _page(visit, status_of(refusal), typed, [(None, refusal.message)])
    return redirect(visit, _PATH)


def dismiss(visit: Visit) -> Response:
    deputies.dismiss(visit.runtime, visit.identity, visit.field("actorId") or None)
    return redirect(visit, _PATH)


def _page(visit: Visit, status: int, typed: dict[str, str], problems: _Problems) -> Response:
    rows = sorted(deputies.visible(visit.runtime, visit.identity), key=lambda each: each.key)
    own = visit.caller.actor_id or ""
    first = {"actorId": own, "timezone": rows[0].timezone if rows else "UTC"}
    return page(
        visit,
        "deputies",
        status,
        rows=rows,
        own=actor_key(own),
        labels=_LABELS,
        typed=typed if visit.is_post else first,
        problems=problems,
        summary=[(name, f"{_LABELS[name]}: {said}" if name else said) for name, said in problems],
    )
