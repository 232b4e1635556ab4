"""One short file for each verb: check the arguments, call down, save. They print nothing."""
