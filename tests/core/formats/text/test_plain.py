import pytest
from hypothesis import given
from hypothesis import strategies as st

from corrclust_core.formats.text import delimited, plain

OPS = {"add": 1, "+": 1, "delete": -1, "-1": -1}
VALUES = st.text("ab1é +-\t\x0b\x7f", max_size=20)
ROWS = st.lists(st.tuples(VALUES, st.sampled_from(list(OPS)), VALUES), min_size=1, max_size=30)


@given(ROWS, st.sampled_from(",;|"), st.sampled_from(["\n", "\r\n"]), st.permutations(range(3)))
def test_regular_lines_give_their_values(rows, delimiter, ending, order):
    data = "".join(delimiter.join(row[i] for i in order) + ending for row in rows).encode()
    columns = plain.split(
        data, delimiter, 3, len(rows), {order.index(i): kind for i, kind in enumerate(["id", "op", "value"])}, OPS
    )
    assert list(zip(*(column.to_pylist() for column in columns.values()), strict=True)) == [
        (a, OPS[op], b) for a, op, b in rows
    ]


@given(
    st.lists(st.sampled_from(["a,b\n", "a,b\r\n", "a", ",", "\n", "\r", "," * 200]), max_size=12), st.integers(-1, 1)
)
def test_any_other_text_is_declined(pieces, miscount):
    text = "".join(pieces)
    ending = "\r\n" if "\r" in text else "\n"
    *lines, rest = text.split(ending)
    regular = lines and not rest and all(line.count(",") == 1 and not {*"\r\n"} & {*line} for line in lines)
    columns = plain.split(text.encode(), ",", 2, max(0, text.count("\n") + miscount), {0: "id", 1: "id"}, OPS)
    assert (columns is not None) == bool(regular and not miscount)


@pytest.mark.parametrize("op", ["", "adds", "ad", "update", "deleteddeleted"])
def test_an_unknown_op_is_declined(op):
    assert plain.split(f"a,add\nb,{op}\n".encode(), ",", 2, 2, {0: "id", 1: "op"}, OPS) is None


@pytest.mark.parametrize(
    "odd",
    [
        "",
        "\n",
        "# a,b,c\n",
        "5,6\n",
        "5,,add\n",
        " 5 ,6,Add\n",
        "5,6,aDd\n",
        "5,6,upsert\n",
        "src,dst,op\n",
        "é,6,-\r\n",
    ],
)
def test_a_file_reads_the_same_with_and_without_the_kernels(load, monkeypatch, odd):
    rows = "".join(f"{i},{i * 7},{('add', 'DELETE', '+')[i % 3]}\n" for i in range(300))

    def read():
        log = load("src,dst,op\n" + rows + odd + rows, on_bad_row="skip")
        deltas = [delta for block in log.blocks for delta in block.delta.tolist()]
        return log.pairs, deltas, [(row.line, row.reason) for row in log.rejected]

    expected = read()
    monkeypatch.setattr(delimited, "_LEAST_FOR_KERNELS", 0)
    if not odd:
        monkeypatch.delattr(delimited, "csv")
    assert read() == expected
