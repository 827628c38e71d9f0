"""The default method: Newton's method on cubics, checked, with a fallback."""
