"""The default method: a search for the folds by minimising."""
