"""How far a loop is from instability: bring it to rest, linearise it there, and read the margins of each input."""
