"""The tables of a case, checked, as the objects of the floors below."""
