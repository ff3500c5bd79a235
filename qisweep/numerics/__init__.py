"""Elementary functions and root finding, with no physics in them."""
