"""JUnit XML: a suite for each schedule, and a case for each check."""

from xml.etree import ElementTree as ET

from rangeslot.text import printable
from rangeslot_hil.harness.figures import FIGURES
from rangeslot_hil.harness.results import Results


def render(results: Results) -> str:
    root = ET.Element("testsuites", name="rangeslot hil", time=f"{results.time_s:.3f}")
    for measurement in results.measurements:
        trial = measurement.trial
        figures = {figure.title: figure.text(measurement) for figure in FIGURES}
        about = {"boards": ", ".join(measurement.names), "cycles": str(trial.cycles), **figures}
        suite = _suite(root, results, measurement.label, about)
        suite.set("time", f"{len(measurement.fire_errors_s) * trial.superframe_s:.3f}")
        for name, failure in results.checks(measurement).items():
            _case(suite, name, "failure", failure)
    if results.error:
        _case(_suite(root, results, "rig", {}), "completed", "error", results.error)
    for element in (*root, root):
        for count, tag in (("tests", "testcase"), ("failures", "failure"), ("errors", "error")):
            element.set(count, str(len(element.findall(f".//{tag}"))))
    ET.indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ET.tostring(root, encoding="unicode")}\n'


def _suite(root: ET.Element, results: Results, label: str, about: dict[str, str]) -> ET.Element:
    """The source is in the name, as many CI pages show no properties."""
    suite = ET.SubElement(root, "testsuite", name=printable(f"rangeslot.{results.source}.{label}"))
    properties = ET.SubElement(suite, "properties")
    modelled = {name: words for name, words in (("engine", results.engine), ("chip", results.chip)) if words}
    for name, value in {"source": results.source, **modelled, "rig": results.title, **about}.items():
        ET.SubElement(properties, "property", name=name, value=printable(value))
    return suite


def _case(suite: ET.Element, name: str, tag: str, message: str | None) -> None:
    case = ET.SubElement(suite, "testcase", classname=suite.attrib["name"], name=name)
    if message:
        text = printable(message)  # XML cannot hold control characters, escaped or not
        ET.SubElement(case, tag, message=text).text = text
