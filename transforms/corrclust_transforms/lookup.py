"""Lookups in a state that is in an object store, whose clients the core does not have."""

from corrclust_core.jobs.lookup import stored
from corrclust_transforms.files import FILES


class StoredClustering(stored.StoredClustering):
    """`corrclust.StoredClustering`, for paths that may also start with `s3://` or `gs://`. It loads no Beam."""

    _files = FILES
