"""`train`: a model from the user's own cases."""
