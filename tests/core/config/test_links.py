import pytest

from corrclust_core import LiveClustering, cluster, match
from corrclust_core.config import links
from tests.graphs import clique

ROWS = [(*pair, 0.9) for group in range(400) for pair in clique(4 * group, 4).tolist()]


@pytest.mark.parametrize(
    ("run", "memory"), [(cluster, None), (cluster, 0.4008), (match, None), (match, 0.4008), (LiveClustering, None)]
)
def test_a_run_reads_each_file_of_links_once(tmp_path, monkeypatch, run, memory):
    files, read = {"must_link": "0,1599\n", "cannot_link": "4,5\n", "labels": "src,dst,label\n8,9,no\n"}, []
    for name, content in files.items():
        (tmp_path / f"{name}.csv").write_text(content)

    def noting(reader):
        return lambda given, *rest, **named: (
            read.extend(given if isinstance(given, list) else [given]) or reader(given, *rest, **named)
        )

    monkeypatch.setattr(links, "read_pairs", noting(links.read_pairs))
    monkeypatch.setattr(links, "read_judged", noting(links.read_judged))
    paths = {name: str(tmp_path / f"{name}.csv") for name in files}
    result = run(ROWS, columns="src,dst,score", memory=memory, effort="fast", **paths)
    labels = (result.clustering() if run is LiveClustering else result).to_dict()
    assert sorted(read) == sorted(paths.values())
    assert (result.summary.parts > 1) == bool(memory)
    assert labels[0] == labels[1599] and labels[4] != labels[5] and labels[8] != labels[9]
