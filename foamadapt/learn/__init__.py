"""Features of a flow, and the models that learn from them."""
