"""The experiments of Dong, Jiang, Li and Peng, "Learning-Augmented Streaming Algorithms for Correlation Clustering"."""
