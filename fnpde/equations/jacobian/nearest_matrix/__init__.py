"""The matrix nearest to a given one, among those of a given determinant."""
