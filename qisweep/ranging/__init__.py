"""Rangefinding: reading time tags, locating objects in them, and simulating the protocol."""
