"""CSV: a row for each schedule and link."""

import csv
import io

from rangeslot.text import csv_cell, printable
from rangeslot_hil.harness.results import Results

_HEADER = ("source", "schedule", "sender", "receiver", "due", "heard", "baseline_due", "baseline_heard")


def render(results: Results) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow((*_HEADER, "range_m", "surveyed_m"))
    for measurement in results.measurements:
        for (sender, receiver), link in measurement.links.items():
            words = [csv_cell(printable(word)) for word in (results.source, measurement.label, sender, receiver)]
            usual = measurement.baseline[sender, receiver]
            metres = (measurement.ranges_m[sender].get(receiver), measurement.surveyed_m.get((sender, receiver)))
            ranges = ["" if value is None else f"{value:.3f}" for value in metres]
            writer.writerow((*words, link.due, link.heard, usual.due, usual.heard, *ranges))
    return text.getvalue() if text.getvalue().isascii() else f"\ufeff{text.getvalue()}"  # Excel needs the mark
