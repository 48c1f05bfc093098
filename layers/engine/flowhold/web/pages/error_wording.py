"""A schema check's messages, which speak to developers, in words for someone at a form."""

import re

from flowhold.schemas.file_fields import NOT_A_FILE
from flowhold.web.pages.wording import count

_REWORDED = {
    "This fits none of the allowed forms.": "This is not one of the values that are allowed here.",
    "This must fit exactly one of the allowed forms.": "This combination is not allowed.",
    "This must be a valid email, such as": "This must be an e-mail address, such as",
    "This must be a valid uri, such as": "This must be a whole web address, such as",
    "This must be a valid date-time, such as": "This must be a date and time, such as",
    NOT_A_FILE: "Attach one file.",
    " or null.": ", or empty.",
}
_PATTERN = "This must match the pattern "
_CLASSES = {
    r"\d": "digit",
    "[0-9]": "digit",
    "[A-Z]": "capital letter",
    "[a-z]": "small letter",
    "[A-Za-z]": "letter",
    "[a-zA-Z]": "letter",
}
_PART = re.compile(
    rf"(?P<kind>{'|'.join(map(re.escape, _CLASSES))})(?P<times>\+|\{{\d{{1,3}}(,\d{{1,3}})?\}})?"
    r"|(?P<literal>([\w /@#:-]|\\[-./+])+)"
)


def reworded(message: str, schema_pattern: str, example: str) -> str:
    """Reword a message about a control that has this pattern and example, either of them empty."""
    if message.startswith(_PATTERN):
        described = _described(schema_pattern)
        said = f"This must be {described}." if described else "This is not in the expected form."
        return f"{said} An example is {example}." if example else said
    for technical, plain in _REWORDED.items():
        message = message.replace(technical, plain)
    return message


def _described(pattern: str) -> str:
    """Describe a plain sequence, such as `^PO-[0-9]{4}$`. Any other pattern gives no text."""
    parts = list(_PART.finditer(pattern, 1))
    if f"^{''.join(part[0] for part in parts)}$" != pattern:
        return ""
    return ", then ".join(map(_in_words, parts))


def _in_words(part: re.Match[str]) -> str:
    if part["literal"]:
        return "“" + part["literal"].replace("\\", "") + "”"
    noun = _CLASSES[part["kind"]]
    if part["times"] == "+":
        return f"{noun}s"
    least, _, most = (part["times"] or "1").strip("{}").rpartition(",")
    return (f"{least} to " if least else "") + count(int(most), noun)
