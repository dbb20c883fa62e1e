"""The nominal time of each operation that a `Budget` counts, in seconds.

A solver never reads a clock. It multiplies the operations that it does by these rates, which are
those of one 2025 server core, so its answer depends neither on the machine nor on its load. The
rates decide how much work fits a budget: changing one changes the brackets that `solve` returns.

The value network's rates are in `approximate/network/work.py`.
"""

# The trie
TRIE_SWEEP = 3e-5  # the overhead of one sweep's calls
TRIE_NODE_GEOMETRIC = 8e-9  # one node in a sweep, with geometric interspeaking times
TRIE_NODE_ANY_LAW = 24e-9  # one node in a sweep, with any other law
TRIE_NODE_PER_GAP = 0.1e-9  # added to that for each interspeaking time that the law allows

# Policy iteration over every buffer
SPARSE_PRODUCT = 1e-5  # the overhead of one product with the one-slot transition matrix
SPARSE_PRODUCT_ENTRY = 1.6e-9  # one entry of that matrix

# The paper's tree solver
TREE_BUFFER = 1e-8  # one buffer in a pass over the tree
TREE_NUMPY_CALL = 2e-6  # a pass makes K² of them

# Headerless policy iteration
HEADERLESS_STEP = 1e-3  # the overhead of evaluating and improving one policy
HEADERLESS_ENTRY = 2e-8  # one entry of the transition matrix in such a step

# (count, age) tables
TABLE_SWEEP = 5e-5  # the overhead of one sweep's calls
TABLE_TERM = 0.45e-9  # one multiplication and addition in a sweep
TABLE_EXTRAPOLATED_ENTRY = 5e-9  # one coefficient in a step of Anderson acceleration
TABLE_READ_TERM = 1e-9  # one feature of one packet, when a buffer's value is read
TABLE_SAMPLED_ENTRY = 6e-8  # one entry of the buffers from which its features are chosen

# Sampled paths
PATH_SPEAKING_TIME = 6e-8  # drawing one interspeaking time, and the overhead of its step
PATH_SLOT = 4e-9  # drawing one slot
PATH_SLOT_PER_LEVEL = 0.4e-9  # added to that for each importance level
PATH_BUFFER = 1e-7  # the overhead of reading one buffer's values and bounding its step
PATH_BUFFER_ENTRY = 6e-9  # one entry of that buffer
