"""The arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Process = Annotated[str, Argument(help="The process's id.", show_default=False)]
DefinitionFile = Annotated[Path, Argument(help="A definition, in YAML or JSON.")]

Json = Annotated[bool, Option("--json", help="Print JSON, for scripts.")]
StackName = Annotated[str, Option(help="The CloudFormation stack's name.")]
# The AWS CLI and SAM read this variable. botocore reads only AWS_DEFAULT_REGION.
Region = Annotated[str | None, Option(envvar="AWS_REGION", help="If not your default region.")]
Profile = Annotated[str | None, Option(help="If not your default AWS profile.")]
Thread = Annotated[str | None, Option(help="The thread of the process, if not main.")]
ThreadFilter = Annotated[str | None, Option(help="Only this thread.")]
ProcessOfFile = Annotated[str | None, Option(help="The process, if the file names none.")]
Limit = Annotated[int, Option(min=1, help="The most to list.")]
Outputs = Annotated[bool, Option("--outputs", help="Show each node's output as it ends.")]
Typed = Annotated[bool, Option("--typed", help="Values in their exact stored form. For admins.")]
OutputFile = Annotated[Path | None, Option("--output", "-o", help="Write to this file.")]
Input = Annotated[
    str | None,
    Option(
        "--input",
        "-i",
        metavar="DATA",
        help="The input: JSON, a JSON or YAML file, or - for stdin.",
    ),
]
AppName = Annotated[
    str | None,
    Option(
        "--app",
        metavar="MODULE:ATTR",
        help="Your App. Without it: that of a Python FILE, else workflows:app if that exists.",
    ),
]
AllowedHosts = Annotated[
    list[str] | None,
    Option(
        "--allow-host",
        metavar="HOST",
        help="A private host, HOST:PORT or network that nodes may call. Repeatable.",
    ),
]
AllowedAws = Annotated[
    list[str] | None,
    Option(
        "--allow-aws",
        metavar="SERVICE",
        help="A service, such as bedrock-runtime, that your code calls for real, on your own "
        "credentials. Repeatable.",
    ),
]
Secrets = Annotated[
    list[str] | None,
    Option(
        "--secret",
        metavar="NAME=VALUE",
        help="A secret for nodes. A bare NAME takes that environment variable. Repeatable.",
    ),
]
