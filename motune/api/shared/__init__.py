"""What the verbs share: their arguments, the results stored beside a case, and saving new ones."""
