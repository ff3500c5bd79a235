"""Simulates rangefinding: the click counts of the paper's protocol, and a tagger's time tags."""
