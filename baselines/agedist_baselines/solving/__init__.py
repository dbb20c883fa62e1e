"""`solve` and `frontier`: choosing a method for a problem, and the `Solution` that they return.

`certified` makes a solution from an exact method, and `brackets` from approximate values.
`variants` says which methods suit which problem. `discounted` solves for a discounted sum instead.
"""
