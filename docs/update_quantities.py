"""Rewrites the tables in quantities.md from the declarations."""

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


def _markdown(table: tables.Rows) -> str:
    header, *rows = table
    lines = [header, ["---"] * len(header), *rows]
    # A star in a name such as shots_* would otherwise start emphasis.
    return "".join(f"| {' | '.join(line)} |\n" for line in lines).replace("*", r"\*")


def _named(table: tables.Rows, is_linked: bool = False) -> str:
    """The table with its names as code, which for parameters link to their physics."""
    header, *rows = table

    def cell(name: str) -> str:
        section = _SECTION_OF.get(name, "links-and-backgrounds")
        return f"[`{name}`](model.md#{section})" if is_linked else f"`{name}`"

    return _markdown([header, *((cell(name), *rest) for name, *rest in rows)])


def updated(text: str) -> str:
    """The page with the text between each pair of markers written anew."""
    groups = tables.parameter_tables().items()
    generated = {
        "parameters": "\n".join(f"### {title}\n\n{_named(rows, True)}" for title, rows in groups),
        "choices": _named(tables.choice_rows()),
        "outputs": _named(tables.output_rows()),
    }
    for name, new in generated.items():
        before, start, rest = text.partition(f"<!-- {name}: written by make docs -->\n\n")
        _, end, after = rest.partition("\n<!-- end -->")
        assert start and end, f"{PAGE.name} lacks the markers around its {name}"
        text = before + start + new + end + after
    return text


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
