"""A Harness whose functions have their deployed variables, and which notes all that they do."""

from collections import defaultdict
from dataclasses import asdict

from flowhold.local.stack import LocalStack
from flowhold.runs.runtime import Runtime
from flowhold.settings import Settings
from flowhold.testing import Harness
from tests.support.deployment import FUNCTIONS


class Recording(Harness):
    """`running` holds the invocations in progress, of which the last is the innermost."""

    def __init__(self, app, deployment):
        super().__init__(app)
        self._stack = _Deployed(app, deployment)
        self.calls = []
        # The method and the URL of each use of a URL that the api function presigned.
        self.presigned = []
        self.running = self._stack.running
        self.settings_read = self._stack.settings_read
        self._stack.transport.interceptors.append(self._note)

    def _note(self, call, send):
        self.calls.append(call)
        return send()


class _Deployed(LocalStack):
    def __init__(self, app, deployment):
        self._declared = {
            function: Settings.from_environment(deployment.environment(function))
            for function in FUNCTIONS
        }
        self.running = []
        self.settings_read = defaultdict(set)
        operators = asdict(self._declared["run"])
        operators["schedule_group"] = self._declared["api"].schedule_group
        super().__init__(app, name=deployment.stack_name, settings=operators)

    def invoke(self, function, *arguments, **options):
        self.running.append(function)
        try:
            return super().invoke(function, *arguments, **options)
        finally:
            self.running.pop()

    def _runtime(self, app, clients, clock):
        if clients is self.clients:
            return super()._runtime(app, clients, clock)
        function = self.running[-1]
        settings = _Watched(self._declared[function], self.settings_read[function])
        return Runtime(app, settings, clients, clock, self.observers)


class _Watched:
    def __init__(self, settings, read):
        self._settings = settings
        self._read = read

    def __getattr__(self, name):
        self._read.add(name)
        return getattr(self._settings, name)
