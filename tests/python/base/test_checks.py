import io

import pytest

from pfcore._base import _checks


@pytest.mark.skipif(_checks.thread_count(None) < 2, reason="a quota of one CPU would not show")
def test_the_default_thread_count_heeds_a_containers_quota(monkeypatch):
    import loky.backend.context as context

    exists = context.os.path.exists
    monkeypatch.setattr(
        context.os.path, "exists", lambda path: path == "/sys/fs/cgroup/cpu.max" or exists(path)
    )
    monkeypatch.setattr(context, "open", lambda path: io.StringIO("50000 100000"), raising=False)
    assert _checks.thread_count(None) == 1
