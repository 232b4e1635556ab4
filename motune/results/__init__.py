"""What the API returns and the result files hold: immutable data, with no knowledge of how it was computed."""
