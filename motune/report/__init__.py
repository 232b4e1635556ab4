"""Pictures and pages of results. Nothing here knows how a result was computed."""
