"""Reads time tags and histograms, and counts the pairs of clicks at each delay.

`recording.open_recording` is the way in. `formats.py` picks a reader for the file, each reader
gives a `Source` of tags, and `sorting.py` turns that into a sorted `Stream` for each detector.
`correlation.py` then makes their coincidence histogram. A file that is a histogram already is read
by `histograms.py`.

The message of an `InputError` here often starts with a verb, such as "has no tags". The caller puts
the file's name before it, with `spec.text.naming`.
"""
