"""The paper's rangefinding protocol, on simulated counts and on recorded time tags."""
