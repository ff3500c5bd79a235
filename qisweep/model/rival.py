"""The light and the receiver of the *rival*, the classical lidar that QI is compared with."""

from .choices import Classical, ReceiverChoice
from .declaring import gives


@gives("classical_light", if_chosen=("statistics", "thermal"))
@gives("classical_light", if_given=("band_share", "detector_pairs"))
@gives("classical_light", classical=None)
def classical_light(classical: Classical | None) -> Classical:
    """The kind of light in the rival's beam, where that makes a difference.

    With many modes in a shot, thermal light and a laser both give Poisson counts. Unless a filter
    or spectral channels tell their spectra apart, the beam is then taken to be coherent.
    """
    return classical or "coherent"


@gives("classical_receiver", if_given=("classical_duty_cycle",), and_given=("background_drift",))
@gives("classical_receiver", receiver=None)
def classical_receiver(receiver: ReceiverChoice | None) -> ReceiverChoice:
    """The rival's receiver. It can track only a drifting background, and only between pulses."""
    return "tracking" if receiver == "tracking" else "full"
