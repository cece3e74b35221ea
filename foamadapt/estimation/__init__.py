"""Error estimates, bars and indicators."""
