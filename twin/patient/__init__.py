"""Who is tested: the sizes that the models take from a subject."""
