"""Schemes for any elliptic equation F(x, u, ∇u, D²u) = 0 with u = g on the boundary."""
