"""Finds and imports the user's App."""

import importlib
import os
import re
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from importlib.util import find_spec
from pathlib import Path

from flowhold.app import App, AppParts
from flowhold.errors import FlowholdError

_USUAL = "workflows"
_NOT_THE_USERS = (f"{Path(__file__).parents[1]}{os.sep}", os.path.dirname(os.__file__), "<")


@contextmanager
def user_app(named: str | None, paths: Iterable[str | Path] = ()) -> Iterator[App]:
    """Load the app that `--app` names, else that of the first Python file in `paths`.

    The user's code reaches no AWS account while this is open, not even as it is imported.
    """
    folders = [os.getcwd(), os.path.abspath(os.path.join("layers", "workflows"))]
    sys.path[:0] = [folder for folder in folders if folder not in sys.path]
    importlib.invalidate_caches()
    files = [file for file in map(Path, paths) if file.suffix == ".py" and file.is_file()]
    if named is None and not files and not _has_usual_module():
        yield App()
        return
    from flowhold.local.sandbox import sandbox

    with sandbox():
        with redirect_stdout(sys.stderr):
            app = app_of(files[0]) if files and named is None else import_app(named)
        yield app


def app_of(file: Path) -> App:
    """Return the project's app if the file belongs to the project, else the file's own.

    Call this within `user_app`.
    """
    with redirect_stdout(sys.stderr):
        if _has_usual_module():
            app, package = import_app(None), sys.modules[_USUAL]
            folders = [Path(each).resolve() for each in getattr(package, "__path__", ())]
            parts = AppParts(app)
            origins = [Path(flow.origin.file).resolve() for flow in parts.flows.outlines.values()]
            if any(map(file.resolve().is_relative_to, [*folders, *origins])):
                return app
        return import_app(str(file))


def _has_usual_module() -> bool:
    """A mere folder of that name has no origin, and an installed package is someone else's."""
    origin = getattr(find_spec(_USUAL), "origin", None)
    return origin is not None and "site-packages" not in origin


def import_app(named: str | None) -> App:
    named = named or _USUAL
    module_name, _, attribute = named.partition(":")
    file = Path(module_name)
    is_file = file.suffix == ".py" and file.is_file()
    module_name = module_name.removesuffix(".py").replace("/", ".")
    if is_file:
        module_name = _importable(file)
    if not all(module_name.split(".")):
        raise _refusal(f"--app {named} is not of the form MODULE:ATTR, such as workflows:app.")
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(
            f"{error.name}."
        ):
            raise _refusal(
                f"There is no module {module_name!r} in this folder, in layers/workflows or among "
                "the installed packages. Run this in your project's folder, or correct --app."
            ) from None
        raise _refusal(f"Importing {module_name} failed. {described(error)}") from None
    if is_file and Path(getattr(module, "__file__", None) or "").resolve() != file.resolve():
        raise _refusal(f"Python has another module named {module_name!r}. Rename {file}.")
    apps = [name for name, value in vars(module).items() if isinstance(value, App)]
    attribute = attribute or (apps[0] if is_file and len(apps) == 1 else "app")
    app = getattr(module, attribute, None)
    if not isinstance(app, App):
        remedy = f"Use --app {module_name}:{apps[0]}." if apps else "Give it `app = App()`."
        raise _refusal(f"{module_name} has no flowhold.App named {attribute!r}. {remedy}")
    return app


def _importable(file: Path) -> str:
    """Put the file's folder, or its package's, on the import path, and return its module's name."""
    file = Path(os.path.abspath(file))
    root = next(folder for folder in file.parents if not (folder / "__init__.py").exists())
    if str(root) not in sys.path:
        sys.path.insert(0, str(root))
    # A folder within the working one is a package too, so its modules can import relatively.
    if root.is_relative_to(Path.cwd()) and root == file.parent:
        root = Path.cwd()
    parts = file.relative_to(root).with_suffix("").parts
    if any("." in part for part in parts):
        raise _refusal(f"Python cannot import {'/'.join(parts)}.py. Rename it without the dot.")
    return ".".join(parts).removesuffix(".__init__")


def is_users(file: str) -> bool:
    """Whether the code is neither installed nor Flowhold's."""
    return not file.startswith(_NOT_THE_USERS) and not re.search("(site|dist)-packages", file)


def described(error: BaseException) -> str:
    """Its type and text, and the last place in the user's own code."""
    places = [
        f"{frame.filename}:{frame.lineno}"
        for frame in traceback.extract_tb(error.__traceback__)
        if is_users(frame.filename)
    ]
    text = str(error)
    if isinstance(error, SyntaxError) and error.filename:
        places, text = [f"{error.filename}:{error.lineno}"], error.msg
    place = f" ({places[-1].removeprefix(os.getcwd() + os.sep)})" if places else ""
    return f"{type(error).__name__}: {text}{place}"


def _refusal(message: str) -> FlowholdError:
    return FlowholdError(message, code="AppNotLoaded")
