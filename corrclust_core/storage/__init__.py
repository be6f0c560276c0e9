"""What is kept on disk between runs. docs/formats.md describes it; every format carries a version."""
