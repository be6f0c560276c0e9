"""The last stage: the paper's algorithms, refinement, and the choice among their clusterings."""
