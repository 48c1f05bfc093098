"""Validates an answer for each kind of wait. An invalid answer spends no token."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from flowhold import limits
from flowhold.codec import Codec
from flowhold.engine.waits.wait import WaitKind
from flowhold.errors import InvalidAnswer, Problem, SerializationError, TooLarge
from flowhold.runs.model import Decision, HeldWait, Payload
from flowhold.runs.transitions.voting import Answer
from flowhold.schemas import check_value
from flowhold.schemas.converting import field_text, with_prefilled_decimals
from flowhold.schemas.models import model_problems, with_decimals
from flowhold.schemas.proposal import VALUE, Proposal
from flowhold.schemas.read_only import with_fixed_values
from flowhold.wording import listed, printable

Keep = Callable[[bytes], Payload]

_DECISIONS: dict[str, Decision] = {"approved": "Approved", "rejected": "Rejected"}
_ASSENTS = ("approved", "acknowledged")


def checked(
    wait: HeldWait, content: Mapping[str, Any], body: Any, codec: Codec, keep: Keep
) -> Answer:
    """Return the valid answer, or raise InvalidAnswer or TooLarge. `keep` stores its data."""
    if wait.kind is WaitKind.REVIEW and body is None:
        return Answer()
    if wait.kind is not WaitKind.CALLBACK and not isinstance(body, dict):
        raise InvalidAnswer(f"The answer to this {wait.kind} must be a JSON object.")
    if wait.kind is WaitKind.APPROVAL:
        answer, proposal = _decision(wait, body), Proposal.held_in(content)
        if answer.decision != "Approved":
            return answer
        if proposal is None:
            # An agent would run the call as proposed, not as the approver changed it.
            if wait.name is not None and body.get(VALUE) is not None:
                raise _bad_field(VALUE, "This cannot be edited. Approve it as it is, or reject it.")
            return answer
        return replace(answer, data=_edit(codec, proposal, body, keep))
    if wait.kind is WaitKind.CHOICE:
        return _choice(content["options"], body)
    if wait.kind is WaitKind.REVIEW:
        said = body.get("decision")
        if said not in (None, "") and str(said).strip().lower() not in _ASSENTS:
            raise _bad_field("decision", "A review can only be acknowledged. Leave this out.")
        return Answer(comment=_comment(body))
    schema, problems = content.get("schema"), list[Problem]()
    body = body if schema is None else with_decimals(schema, body)
    json = _encoded(codec, body)
    if wait.kind is WaitKind.FORM and schema is not None:
        body, problems = with_fixed_values(schema, content.get("prefill"), body)
        body = with_prefilled_decimals(schema, content.get("prefill"), body)
        json = _encoded(codec, body)
    if schema is not None:
        problems += check_value(schema, body, is_json=True)
        problems = problems or model_problems(schema, body, codec)
    return Answer(data=_payload(json, problems, keep))


def _edit(codec: Codec, proposal: Proposal, body: dict[str, Any], keep: Keep) -> Payload | None:
    """Validate the approved value, edited or not. Return it stored, or None if it is unchanged."""
    # An edit under another name would be dropped, and the proposal approved in its place.
    if stray := [name for name in body if name not in ("decision", "comment", VALUE)]:
        raise _bad_field(printable(stray[0]), "There is no such field. Put an edit in value.")
    sent = with_decimals(proposal.schema, body.get(VALUE, proposal.shown))
    _encoded(codec, sent)
    value, problems = proposal.edited(sent)
    problems = problems or [
        replace(each, path=f"{VALUE}.{each.path}".rstrip("."))
        for each in model_problems(proposal.schema, value, codec)
    ]
    if value is proposal.value and not problems:
        return None
    return _payload(_encoded(codec, value), problems, keep)


def _encoded(codec: Codec, data: Any) -> bytes:
    try:
        json = codec.encode(data, where="the answer", tables=False).json
    except SerializationError as error:
        raise InvalidAnswer(error.message) from None
    if len(json) > limits.ANSWER_BYTES:
        raise TooLarge(
            f"The answer is {len(json):,} bytes; the limit is {limits.ANSWER_BYTES:,}. "
            "Put large data elsewhere and send its key."
        )
    return json


def _payload(json: bytes, problems: list[Problem], keep: Keep) -> Payload:
    if problems:
        raise InvalidAnswer("The answer does not fit the schema. Correct it and resend.", problems)
    return keep(json)


def _choice(options: list[dict[str, Any]], body: dict[str, Any]) -> Answer:
    said = body.get("choice")
    said = field_text(said) if isinstance(said, int) else said
    chosen = next((each for each in options if each["id"] == said), None)
    if chosen is None:
        raise _bad_field("choice", f"Send one of: {listed([each['id'] for each in options])}.")
    comment = _comment(body)
    if chosen["requireComment"] and comment is None:
        raise _bad_field("comment", "Say why you choose this.")
    label = None if chosen["label"] == chosen["id"] else chosen["label"]
    return Answer(choice=chosen["id"], choice_label=label, comment=comment)


def checked_decision(body: dict[str, Any]) -> Answer:
    """Return the decision and its comment, before any one approval's own rules are applied."""
    said = body.get("decision")
    decision = _DECISIONS.get(said.strip().lower()) if isinstance(said, str) else None
    if decision is None:
        raise _bad_field("decision", 'Send "Approved" or "Rejected".')
    return Answer(decision, _comment(body))


def _decision(wait: HeldWait, body: dict[str, Any]) -> Answer:
    answer = checked_decision(body)
    if wait.require_comment and answer.decision == "Rejected" and answer.comment is None:
        raise _bad_field("comment", "Say why you reject this.")
    return answer


def _comment(body: dict[str, Any]) -> str | None:
    comment = body.get("comment")
    if comment is None:
        return None
    if not isinstance(comment, str):
        raise _bad_field("comment", "A comment must be text.")
    if problems := comment_problems(comment):
        raise InvalidAnswer("The answer's comment is not valid.", problems)
    return comment if comment.strip() else None


def comment_problems(comment: str) -> list[Problem]:
    most = limits.COMMENT_CHARACTERS
    remedy = f"Shorten it from {len(comment):,} to {most:,} characters."
    return [Problem(remedy, path="comment")] if len(comment) > most else []


def _bad_field(name: str, remedy: str) -> InvalidAnswer:
    return InvalidAnswer(f"The answer's {name} is not valid.", [Problem(remedy, path=name)])
