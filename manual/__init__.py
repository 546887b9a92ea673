"""What turns docs/ into a site, and writes the pages that come from the code."""
