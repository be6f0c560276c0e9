"""The jobs behind the corrclust command. The command line is the public surface; these modules are not."""
