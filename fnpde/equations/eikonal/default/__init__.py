"""The default methods: cheapest paths by the Hopf–Lax scheme."""
