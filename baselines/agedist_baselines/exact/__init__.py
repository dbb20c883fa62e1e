"""The exact solvers, each with the value function that it finds.

`trie` is the default one. `finite` has the paper's own algorithms, which list every buffer.
`headerless` and `sporadic` serve those variants. `solving.certified` turns what they find into a
`Solution`. `discounted` lists every buffer too, for a discounted sum of rewards.
"""
