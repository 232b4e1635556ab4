"""The studies behind the pages on the source papers. `python -m reports` refreshes their tables and figures."""
