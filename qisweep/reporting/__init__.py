"""A result in words: the sentences that a run ends with, and the report that is handed on."""
