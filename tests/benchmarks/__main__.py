"""`make bench` runs them all, and `make bench ARGS="load cold_start"` some. Output is Markdown."""

import argparse
import importlib
import logging
import os

from flowhold.local.sandbox import sandbox
from tests.support import dynamodb_local

BENCHMARKS = (
    "end_to_end",
    "loop",
    "shapes",
    "per_node",
    "functions",
    "encoding",
    "large_memory",
    "long_runs",
    "scale",
    "growth",
    "cold_start",
    "waiting_runs",
    "backlog",
    "quotas",
    "load",
    "cost",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="make bench")
    parser.add_argument("names", nargs="*", metavar="|".join(BENCHMARKS))
    names = parser.parse_args().names or BENCHMARKS
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {unknown.pop()!r}")
    os.environ |= {"LANGSMITH_TRACING": "false", "LANGCHAIN_TRACING_V2": "false"}
    logging.getLogger("flowhold").setLevel(logging.ERROR)
    with sandbox(), dynamodb_local.running() as url:
        for name in names:
            print(f"## {name}\n", flush=True)
            for part in importlib.import_module(f"tests.benchmarks.{name}").report(url):
                print(part, end="\n\n", flush=True)
