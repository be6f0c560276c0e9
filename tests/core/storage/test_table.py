import hashlib
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from corrclust_core import InputError
from corrclust_core.storage import table
from corrclust_core.storage.blobs import Blob
from corrclust_core.storage.segments import Records
from corrclust_core.storage.table import LAST_KEY, Table, blobs_of_table


@pytest.fixture(autouse=True)
def _tiny_segments(monkeypatch):
    monkeypatch.setattr(table, "SEGMENT_WORDS", 64)
    monkeypatch.setattr(table, "_TOP_WORDS", 16)


def records(items):
    keys = sorted(items)
    offsets = np.cumsum([0, *(len(items[key]) for key in keys)])
    return Records(np.array(keys, np.uint64), offsets, np.array([w for key in keys for w in items[key]], np.uint64))


def items_of(found):
    spans = zip(found.keys.tolist(), found.offsets, found.offsets[1:], strict=False)
    return {key: found.words[start:end].tolist() for key, start, end in spans if end > start}


def reopened(original, disk):
    def save(data):
        disk[blob := Blob(hashlib.sha256(data).hexdigest(), len(data))] = data
        return blob

    body = json.loads(json.dumps(original.stored(save, False)))
    return Table.restored(body, disk.__getitem__), body


@settings(
    max_examples=25, deadline=None, derandomize=True, database=None, suppress_health_check=["function_scoped_fixture"]
)
@given(st.integers(0, 2**32), st.lists(st.tuples(st.sampled_from([1, 5, 40, 400]), st.booleans()), max_size=25))
def test_a_table_is_a_dictionary_and_an_earlier_one_never_changes(seed, batches):
    random, disk, versions = np.random.default_rng(seed), {}, [(Table(), {})]
    keys = np.append(random.integers(0, 2**64, 500, np.uint64), np.array([0, LAST_KEY], np.uint64))
    for size, reopen in batches:
        batch = {
            key: random.integers(9, size=random.integers(4)).tolist() for key in random.choice(keys, size).tolist()
        }
        changed, expected = versions[-1][0].put(records(batch)), versions[-1][1] | batch
        versions.append((reopened(changed, disk)[0] if reopen else changed, {k: v for k, v in expected.items() if v}))
    for version, expected in versions:
        assert items_of(version.get(keys)) == expected
        assert items_of(Records.concatenate([version.within(*span) for span in version.ranges()])) == expected
        assert version.heads(keys, 1)[:, 0].tolist() == [expected.get(key, [0])[0] for key in keys.tolist()]


def test_no_small_change_rewrites_much_of_a_large_table_and_garbage_goes():
    random, disk, written = np.random.default_rng(0), {}, []
    keys = random.integers(0, 2**64, 5000, np.uint64).tolist()
    current, body = reopened(Table.of([records(dict.fromkeys(keys, (0, 0)))]), disk)
    whole = sum(blob.size for blob in blobs_of_table(body))
    for turn in range(150):
        known = set(blobs_of_table(body))
        current, body = reopened(
            current.put(records(dict.fromkeys(random.choice(np.array(keys, np.uint64), 30).tolist(), (turn, 1)))), disk
        )
        written.append(sum(blob.size for blob in set(blobs_of_table(body)) - known))
    assert max(written) < whole / 2
    assert sum(blob.size for blob in blobs_of_table(body)) < 2 * whole


def test_no_damaged_word_gives_a_wrong_answer():
    random, disk = np.random.default_rng(0), {}
    expected = {key: [key >> 3, 7] for key in random.integers(0, 2**64, 20, np.uint64).tolist()}
    body, keys, refused = reopened(Table.of([records(expected)]), disk)[1], np.array(list(expected), np.uint64), 0
    ((blob, data),) = disk.items()
    for place in range(len(data)):
        broken = bytearray(data)
        broken[place] ^= 1 << place % 8
        for read in (lambda t: t.get(keys), lambda t: t.within(0, LAST_KEY)):
            try:
                assert items_of(read(Table.restored(body, {blob: bytes(broken)}.__getitem__))) == expected
            except InputError as error:
                refused += f"{blob.name}: this file is damaged" in str(error)
    assert refused > len(data)
