"""Running a model from a spec, and the result that comes back."""
