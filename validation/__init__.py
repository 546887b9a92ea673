"""The solver against closed forms and published tables. `python -m validation` writes docs/validation.md."""
