from types import SimpleNamespace

from corrclust_pipelines.local_stream import source
from corrclust_pipelines.local_stream.source import Standing, Watermark


def test_a_held_partition_falls_idle_but_one_with_unread_messages_never_does(monkeypatch):
    clock = SimpleNamespace(time=lambda: now)
    monkeypatch.setattr(source, "time", clock)
    now, standings = 1000, {0: Standing.AT_END, 1: Standing.BEHIND, 2: Standing.HELD}
    watermark, topic, seen = Watermark(idle_after=3), SimpleNamespace(look=lambda: standings), []
    watermark.hear(SimpleNamespace(latest={0: 10_000, 1: 50_000, 2: 20_000}))
    for _ in range(9):
        now += 1
        seen.append(watermark.look(topic))
    assert seen == [20] * 3 + [50] * 6
    standings[1] = Standing.AT_END
    assert watermark.look(topic) == now
    standings[3] = Standing.BEHIND
    assert watermark.look(topic) == 0
