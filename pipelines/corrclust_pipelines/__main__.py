"""`python -m corrclust_pipelines` is the `corrclust` command."""

from corrclust_pipelines.cli import main

raise SystemExit(main())
