"""A page's files. `?file=` downloads one that it shows, and a post to `?upload=` begins an upload.

Both are asked of the page's own address, so whoever may not see or send the page can do neither.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from flowhold.errors import FlowholdError, InvalidRequest, NotFound
from flowhold.files import File
from flowhold.runs.files import RunFiles
from flowhold.web.pages.forms.form import Form
from flowhold.web.pages.rendering import redirect
from flowhold.web.pages.values import Shown
from flowhold.web.pages.visit import Visit
from flowhold.web.problems import problem_response
from flowhold.web.response import Response


def links_to(files: Iterable[File], page_url: str = "") -> dict[File, str]:
    return {file: f"{page_url}?file={file.sha256}" for file in files}


def left_out(links: Mapping[File, str], shown: Iterable[Shown]) -> dict[File, str]:
    """Keep the links of the files that none of the laid-out values has."""
    present = {file for each in shown for file in each.files()} if links else set()
    return {file: link for file, link in links.items() if file not in present}


def wants_download(visit: Visit) -> bool:
    return visit.request.method != "POST" and bool(visit.query("file"))


def download(visit: Visit, held: RunFiles, shown: Iterable[File]) -> Response:
    """Redirect to the bucket, if the file that is asked for is among those that are `shown`."""
    for file in shown:
        if file.sha256 == visit.query("file"):
            response = redirect(visit, "")
            headers = {**response.headers, "Location": held.download(file).url}
            return replace(response, headers=headers)
    raise NotFound("This page has no such file.", code="FileNotFound")


def wants_upload(visit: Visit) -> bool:
    return visit.is_post and bool(visit.query("upload"))


def upload(visit: Visit, folder: str, form: Form | None) -> Response:
    """Answer the script as the API would, in JSON."""
    from flowhold.web.api.inputs import validated
    from flowhold.web.uploads import NewUpload, begin_upload

    try:
        if form is None or not form.has_files:
            raise InvalidRequest("This page takes no file.")
        fields = {name: visit.field(name) for name in ("name", "contentType", "size", "sha256")}
        return begin_upload(visit.runtime, folder, validated(NewUpload, fields, "upload"))
    except FlowholdError as error:
        return problem_response(error)
