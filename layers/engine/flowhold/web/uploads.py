"""Begins the upload of a file, for the API and for the pages' script alike."""

from pydantic import Field

from flowhold.definition import ConfigModel
from flowhold.files import SHA256, described
from flowhold.runs.queries import views
from flowhold.runs.runtime import Runtime
from flowhold.web.response import Response, json_response


class NewUpload(ConfigModel):
    name: str = Field(description="The file's name. Any folders before it are left out.")
    content_type: str | None = Field(
        default=None, description="Counts only if the name has no known extension."
    )
    size: int = Field(ge=0, description="In bytes.")
    sha256: str = Field(
        pattern=SHA256.replace("a-f", "a-fA-F"), description="Of the bytes, in hexadecimal."
    )


def begin_upload(runtime: Runtime, folder: str, new: NewUpload) -> Response:
    file = described(new.name, new.content_type, new.size, new.sha256.lower())
    url, headers, expires_at = runtime.files.begin_upload(folder, file)
    upload = {"url": url, "headers": headers, "expiresAt": views.timestamp(expires_at)}
    return json_response({"file": file.model_dump(), **upload}, 201)
