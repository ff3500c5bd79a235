"""Rewrites the tables in quantities.md from the declarations."""

import re
from pathlib import Path

from qisweep.quantities import tables

PAGE = Path(__file__).with_name("quantities.md")
# The section of model.md that has each parameter's physics.
_SECTIONS = {
    "clicks": "n_signal n_background xi n_background_idler eta_signal eta_idler jitter",
    "shots-to-threshold": "phi_target shots llv_threshold samples",
    "detection-at-a-false-alarm-rate": "p_detect_target p_false_alarm_target time_budget",
    "spectra": "source_bandwidth spectral_channels filter_width",
    "dead-time": "dead_time_signal dead_time_idler",
    "afterpulses": "afterpulse_signal afterpulse_idler",
    "a-drifting-background": "background_drift drift_time",
    "fading": "fading fading_time",
    "a-search": "search_depth",
    "a-moving-target": "radial_speed dwell_time crossing_speed",
    "a-classical-lidar-that-pulses": "classical_duty_cycle classical_jitter",
    "an-observer": "observer_share observer_background_rate",
}
_SECTION_OF = {name: section for section, names in _SECTIONS.items() for name in names.split()}


def _parameter_rows() -> tables.Rows:
    header, *rows = tables.parameter_rows()
    linked = [
        (
            name,
            unit,
            f"[{meaning}](model.md#{_SECTION_OF.get(name, 'links-and-backgrounds')})",
            *rest,
        )
        for name, unit, meaning, *rest in rows
    ]
    return [header, *linked]


def updated(text: str) -> str:
    for header, *rows in (_parameter_rows(), tables.choice_rows(), tables.output_rows()):
        lines = [header, ["---"] * len(header), *((f"`{name}`", *rest) for name, *rest in rows)]
        table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
        text, found = re.subn(rf"(?m)^\| {header[0]} \|.*\n(\|.*\n)*", table, text)
        assert found == 1, f"{PAGE.name} needs one table headed {header[0]}"
    return text


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
