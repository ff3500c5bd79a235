"""A channel is known by its name, so the results do not depend on how the shots are listed."""

import pytest
from helpers import PAPER, close

import qisweep
from qisweep.model import channels

OUTPUTS = ["shots_qi", "shots_to_detect_qi", "snr_qi", "crlb_qi"]
GIVEN = PAPER | {"xi": 0.05, "shots": 1e5, "p_detect_target": 0.9, "p_false_alarm_target": 1e-6}


@pytest.mark.long
@pytest.mark.parametrize(
    "more",
    [
        {"receiver": "coincidence"},
        {"receiver": "tracking"},
        pytest.param(
            {"background_drift": 0.05, "search_depth": 10, "window": 1e-9, "dead_time_idler": 2e-8},
            marks=pytest.mark.exhaustive,
        ),
    ],
)
def test_splitting_the_heralds_and_reordering_changes_nothing(more, monkeypatch, as_new_process):
    whole, listed = qisweep.evaluate(**GIVEN, **more, outputs=OUTPUTS), channels.heralded_channels

    calls = []

    def split(regime):
        calls.append(regime)
        heralded, quiet = listed(regime)
        return quiet, *(heralded._replace(weight=share * heralded.weight) for share in (0.3, 0.7))

    monkeypatch.setattr(channels, "heralded_channels", split)
    as_new_process()
    parted = qisweep.evaluate(**GIVEN, **more, outputs=OUTPUTS)
    assert calls
    for name in OUTPUTS:
        close(parted[name], whole[name], 3e-3 if "detect" in name else 1e-9)
