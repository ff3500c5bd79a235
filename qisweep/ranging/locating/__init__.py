"""Finds objects in a recording of time tags, or in a histogram of delays.

The two photons of a pair are born together. If the signal photon returns from an object at the
distance D, its click follows the idler's by the delay 2D/c. An object is therefore a peak in the
cross-correlation of the two detectors, on a floor of accidental coincidences. The work is to find
such peaks with a known chance of a false one, and to measure them, without assuming much about the
apparatus.

`location.locate_object` is the entry point. The modules do these steps:

1. `survey` makes the correlation and leads the next three steps. `normalised` and `uneven_bins`
   first repair counts that would not follow Poisson's law.
2. `search` finds the windows of delay that hold significantly too many pairs. `accidentals`
   estimates what chance would put there, and `dispersion` how much that scatters.
3. `pulses` and `period` find the period of a pulsed source, whose accidentals are peaks too.
   `rows` tells its pulses from evenly spaced objects.
4. `measuring` discards shoulders (`profile`), fringes and afterpulses (`side_peaks`), and fits the
   rest: by a formula (`lone_peak`), or by a calibration's measured shape (`copies`).
5. `decision`, `summary` and `hints` give the answer, the stored variables and the warnings.

`motion` repeats these steps along the track of a moving object. `protocol` is a separate method: it
applies the paper's log-likelihood value (LLV) to a recording.

These words have one meaning throughout:

- A pair is any idler click with any signal click, whether or not they came from twin photons.
- A delay is a signal click's time less an idler click's, and less the cables' offset, in seconds.
- A lag is a time from some reference, such as a peak or an earlier click of the same detector.
- A distance is always in metres.
- A bin is one step of the correlation, and a place is a position measured in bins.
- A window is a run of adjacent bins whose pairs are added.
- A bump is a window with significantly too many pairs. A peak is what a fit makes of a bump.
- A comb is a pattern of evenly spaced peaks, such as the accidentals of a pulsed source. Each of
  its peaks is a tooth. A row is a comb that is made by evenly spaced objects.
"""
