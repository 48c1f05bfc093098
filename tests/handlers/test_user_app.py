import os
import runpy
import sys
from unittest import mock

import pytest

from tests.support.deployment import ROOT, source_template

SOURCE = """
import os, flowhold
seen, app = (os.environ["CRM_URL"], os.environ["BLANK"]), flowhold.App()
"""


@pytest.mark.parametrize("function", ["api", "run", "resume"])
def test_node_variables_are_set_before_the_app_is_imported(function, tmp_path, monkeypatch):
    properties = source_template()["Resources"][f"{function.title()}Function"]["Properties"]
    variables = properties["Environment"]["Variables"].items()
    (name,) = [name for name, value in variables if value == {"Ref": "NodeEnvironment"}]
    (tmp_path / "workflows.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "workflows", None)  # so that the real one is put back
    del sys.modules["workflows"]
    monkeypatch.setattr(f"flowhold.handlers.{function}.make_handler", lambda app: app)

    with mock.patch.dict(os.environ, {name: "CRM_URL=https://crm/?a=b,c é\n\nBLANK=\n"}):
        exported = runpy.run_path(ROOT / "functions" / function / "app.py")

    assert sys.modules["workflows"].seen == ("https://crm/?a=b,c é", "")
    assert exported["handler"] is sys.modules["workflows"].app
