"""A structured program to its solution. Knows no plant."""
