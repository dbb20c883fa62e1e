"""The default exact solver. It stores a value function on the buffers whose oldest packet is sent.

A buffer is written as a *word*, oldest packet first: x·r is the packet x followed by the newer
packets r, and V^Z is what arrives in one interspeaking time. docs/methods.md derives the equations.
Their symbols have these names in the code:

    f(b)              the relative value of holding b at a speaking time, in sent importance
    δ(x·r)   delta    what the oldest packet adds: f(x·r) − f(r)
    G(u)     ahead    the mean of δ one interspeaking time later: E δ(u·V^Z)
    F(r)     future   the value of keeping r: the sum of G over the suffixes of r
    F − f    excess   the sum of G − δ over those suffixes

Bellman's equation is then δ(x·r) = max(0, x/μ − η|r| + F(r) − f(r)).

`words` is the trie itself, and `sweeps` applies the equation to it. `rebuilding` chooses its words
anew. `iteration` takes turns at the two, `continuation` starts it well, and `certificate` proves
the result optimal.
"""
