"""The notebook widget: a picture of a sweep, with a slider for each parameter."""
