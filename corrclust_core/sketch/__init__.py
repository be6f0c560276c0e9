"""Linear sketches of a log: built from blocks, merged in any order, and decoded in the last stage."""
