"""The Qt layer against its Designer files, for where there is no desktop Slicer to run it."""

import re
import xml.etree.ElementTree as ET
from pathlib import Path

import pytest

MODULE = Path(__file__).resolve().parents[2] / "SuperiorizationPlanner"
LIBRARY = MODULE / "SuperiorizationPlannerLib"
FORMS = sorted((MODULE / "Resources" / "UI").glob("*.ui"))
PASSIVE = {"QLabel", "QWidget", "QScrollArea", "ctkCollapsibleGroupBox"}


def widgets(form):
    return {widget.get("name"): widget for widget in ET.parse(form).iter("widget")}


@pytest.mark.parametrize("form", FORMS, ids=lambda form: form.stem)
def test_the_code_uses_every_control_of_its_form_and_no_other(form):
    source = LIBRARY / "panel" / f"{re.sub('(?<=.)(?=[A-Z])', '_', form.stem).lower()}.py"
    used = set(re.findall(r"\bui\.(\w+)", source.read_text("utf-8")))
    controls = {
        name for name, widget in widgets(form).items() if widget.get("class") not in PASSIVE
    }
    assert controls <= used <= set(widgets(form))


@pytest.mark.parametrize("form", FORMS, ids=lambda form: form.stem)
def test_a_label_that_the_code_fills_cannot_take_a_name_for_markup(form):
    for name, widget in widgets(form).items():
        if widget.get("class") == "QLabel" and not widget.findtext("*[@name='text']/string"):
            assert widget.findtext("*[@name='textFormat']/enum") == "Qt::PlainText", name


def test_only_the_panel_imports_qt():
    importers = [
        path.parent.name
        for path in LIBRARY.rglob("*.py")
        if re.search(r"^(import|from) (qt|ctk)\b", path.read_text("utf-8"), re.MULTILINE)
    ]
    assert set(importers) == {"panel"}
