"""The Hopf–Lax scheme, which is monotone on any mesh, solved by policy iteration."""
