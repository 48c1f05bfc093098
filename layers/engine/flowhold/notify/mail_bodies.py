"""The text and the HTML of a task's e-mail. Mail readers need tables and inline styles."""

import re
from html import escape

from flowhold.notify.summary import Summary

_FONT = "-apple-system,BlinkMacSystemFont,'Segoe UI',Roboto,Helvetica,Arial,sans-serif"
_ACCENT = "#2450c8"
_QUIET = "color:#59616f"
_TABLE = 'role="presentation" cellpadding="0" cellspacing="0"'
_CELL = "padding:9px 0;border-top:1px solid #e3e6ec;vertical-align:top;font-size:15px"
_WRITTEN = {
    "pre": "white-space:pre-wrap",
    "table": "width:100%;table-layout:fixed",
    "th": "text-align:left",
    "td": "vertical-align:top",
}
_DARK = """@media (prefers-color-scheme:dark){
.page{background:#12151b!important}
.card{background:#1c212b!important;color:#eceff4!important;border-color:#323a48!important}
.cell{border-color:#323a48!important}
.quiet{color:#a6afbf!important}
.accent,.written a{color:#9db6ff!important}
}"""


def text_body(summary: Summary, url: str) -> str:
    facts = [
        f"{label}: {summary.links.get(at, value)}"
        for at, (label, value) in enumerate(summary.facts)
    ]
    paragraphs = [
        f"{summary.heading}\n{summary.title}",
        summary.instruction,
        "\n".join([*facts, summary.more]).strip(),
        f"{summary.action}:\n{url}",
        _deadline(summary),
        _footnote(summary),
    ]
    return "\n\n".join(each for each in paragraphs if each) + "\n"


def html_body(summary: Summary, url: str) -> str:
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width,initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>{escape(summary.title)}</title>
<style>{_DARK}</style>
</head>
<body class="page" style="margin:0;background:#f3f5f8">
<table {_TABLE} width="100%"><tr><td align="center" style="padding:28px 12px">
<table {_TABLE} width="100%" style="max-width:560px;table-layout:fixed;text-align:left;
font-family:{_FONT};font-size:16px;line-height:1.5;overflow-wrap:break-word">
<tr><td class="card" style="padding:28px;background:#ffffff;color:#181c24;
border:1px solid #e3e6ec;border-radius:12px">
<p class="accent" style="margin:0 0 6px;font-size:14px;font-weight:600;color:{_ACCENT}">
{escape(summary.heading)}</p>
<h1 dir="auto" style="margin:0;font-size:23px;line-height:1.3">{escape(summary.title)}</h1>
{_instruction(summary)}{_facts(summary)}{_paragraph(summary.more, is_quiet=True)}
<table {_TABLE} style="margin-top:24px"><tr><td style="background:{_ACCENT};border-radius:8px">
<a href="{escape(url)}" style="display:block;padding:12px 22px;color:#ffffff;font-weight:600;
text-decoration:none">{escape(summary.action)}</a>
</td></tr></table>
{_paragraph(_deadline(summary), is_quiet=True)}
</td></tr>
<tr><td class="quiet" style="padding:16px 28px;font-size:13px;{_QUIET}">
{escape(_footnote(summary))}</td></tr>
</table>
</td></tr></table>
</body>
</html>
"""


def _instruction(summary: Summary) -> str:
    if not summary.instruction_html:
        return _paragraph(summary.instruction)
    # A run's text is escaped, so each of these is a tag of the Markdown's own.
    html = re.sub(r"<(h[2-6]|pre|table|th|td)\b", _styled, summary.instruction_html)
    return f'<div dir="auto" class="written" style="margin-top:16px">{html}</div>\n'


def _styled(tag: re.Match[str]) -> str:
    return f'{tag[0]} style="{_WRITTEN.get(tag[1], "font-size:17px")}"'


def _value(text: str, link: str | None) -> str:
    if link is None:
        return escape(text)
    return f'<a class="accent" href="{escape(link)}" style="color:{_ACCENT}">{escape(text)}</a>'


def _paragraph(text: str, *, is_quiet: bool = False) -> str:
    if not text:
        return ""
    look = f'class="quiet" style="font-size:14px;{_QUIET};' if is_quiet else 'style="'
    lines = "<br>".join(escape(text).split("\n"))
    return f'<p dir="auto" {look}margin:16px 0 0">{lines}</p>\n'


def _facts(summary: Summary) -> str:
    rows = "".join(
        f'<tr><th scope="row" align="left" width="34%" class="cell quiet" '
        f'style="{_CELL};padding-right:12px;font-weight:400;{_QUIET}">{escape(label)}</th>\n'
        f'<td dir="auto" class="cell" style="{_CELL}">'
        f"{_value(value, summary.links.get(at))}</td></tr>\n"
        for at, (label, value) in enumerate(summary.facts)
    )
    table = (
        'width="100%" cellpadding="0" cellspacing="0" style="margin-top:20px;table-layout:fixed"'
    )
    return rows and f"<table {table}>\n{rows}</table>\n"


def _deadline(summary: Summary) -> str:
    return f"Please answer by {summary.deadline}." if summary.deadline else ""


def _footnote(summary: Summary) -> str:
    sent = f"Sent to {summary.actor} by the process {summary.process}."
    warning = (
        " The link is yours alone, so do not forward this message. Opening it decides nothing."
    )
    return sent + warning * summary.is_task
