"""The default method: Newton's method on the trace form."""
