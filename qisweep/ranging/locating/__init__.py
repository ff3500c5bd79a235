"""Finds objects, and the apparatus's rates, in the streams of a recording."""
