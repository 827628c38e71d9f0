"""The marching kernel, on plain arrays: it solves √(∇uᵀ M⁻¹ ∇u) = f on any mesh of simplices.

Points always have three coordinates, so surfaces need no code of their own. Start with
``records``, then ``offers`` and ``front``. Only ``records`` and ``loading`` may be imported from
outside, since the others import Numba. NUMBA_DISABLE_JIT=1 runs them as plain Python.
"""
