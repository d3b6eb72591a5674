import threading

from calibrator.execution.bell import Bell


def test_a_wait_ends_even_if_its_time_is_up_before_it_begins():
    """A rank that slept on would never look at the line again."""
    bell = Bell()

    def wait_often():
        for _ in range(2000):
            bell.ring()
            bell.ring()
            bell.wait(1000)
            bell.wait(1e-7)

    thread = threading.Thread(target=wait_often, daemon=True)
    thread.start()
    thread.join(60)
    assert not thread.is_alive()
