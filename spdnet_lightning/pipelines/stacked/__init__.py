"""Training the many small networks of a study at once, as one network with a member axis.

A step of an SPDNet is mostly overhead, which a stack pays once for all its members. Each member
ends with the weights that ``SPDNetModule`` would give it.
"""
