"""Making a mesh anew, to fit a metric."""
