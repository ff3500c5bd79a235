"""The pair source of laboratory.toml."""


def pair_rate(brightness, pump):
    """Pairs a second. `pump` is in watts, and `brightness` in pairs a second for each milliwatt."""
    return brightness * pump * 1e3
