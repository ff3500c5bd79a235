"""A table's column as text."""

_SAMPLED = 10_000  # rows


class Cells(list[str]):
    """The cells of a column, from which `labels.py` judges what the column is."""

    def sample(self) -> list[str]:
        """The different cells of the first rows, without an empty one."""
        return list(filter(None, dict.fromkeys(self[:_SAMPLED])))
