"""A client holds a lock and a watch on a 6 s session while the servers are replaced."""
import sys
import threading

from kazoo.client import KazooClient, KazooState


def connect():
    retry = {"max_tries": -1, "max_delay": 0.5}
    client = KazooClient(sys.argv[1], timeout=6, connection_retry=retry, command_retry=retry)
    client.start(timeout=60)
    return client


holder = connect()
states = []
holder.add_listener(states.append)
lock = holder.Lock("/kazoo-lock")
lock.acquire()
created = threading.Event()
holder.DataWatch("/kazoo-watched", lambda data, stat: created.set() if stat else None)

print("midway", flush=True)
sys.stdin.readline()

rival = connect()
rival.create("/kazoo-watched")
print(f"watchFired={created.wait(60)}")
print(f"lockKept={not rival.Lock('/kazoo-lock').acquire(blocking=False)}")
print(f"sessionKept={KazooState.LOST not in states}")
lock.release()
print(f"lockHandedOver={rival.Lock('/kazoo-lock').acquire(timeout=60)}")
