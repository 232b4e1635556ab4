"""The studies behind the pages on the source papers. `python -m papers` refreshes their tables and figures."""
