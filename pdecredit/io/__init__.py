"""Reading and writing files: specs, tables, saved results and figures."""
