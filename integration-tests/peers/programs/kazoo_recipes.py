"""kazoo's recipes across the death of the leader. See runThroughFailover in ../failover.ts."""
import sys
import threading
import time

from kazoo.client import KazooClient
from kazoo.exceptions import NoAuthError
from kazoo.recipe.cache import TreeCache
from kazoo.security import make_digest_acl

RETRY = {"max_tries": 200, "delay": 0.05, "max_delay": 0.2}


def connect(hosts):
    client = KazooClient(
        ",".join(hosts), timeout=30, randomize_hosts=False, connection_retry=RETRY, command_retry=RETRY
    )
    client.start(60)
    return client


def until(what, check):
    deadline = time.monotonic() + 60
    while not check():
        if time.monotonic() > deadline:
            raise TimeoutError(f"timed out waiting until {what}")
        time.sleep(0.025)


def report(name, value):
    print(f"{name}={value}", flush=True)


def in_background(work, *args):
    thread = threading.Thread(target=work, args=args, daemon=True)
    thread.start()
    return thread


def count_under_lock(client):
    lock = client.Lock("/lock")
    while not stopping.is_set():
        # kazoo's own acquire and release give up at the first lost connection.
        client.retry(lock.acquire)
        value = int(client.retry(client.get, "/tree/counter")[0]) + 1
        client.retry(client.set, "/tree/counter", b"%d" % value)
        written.append(value)
        client.retry(lock.release)


hosts = sys.argv[1].split(",")
clients = [connect(hosts[first:] + hosts[:first]) for first in range(len(hosts))]
moving, staying, third = clients
session = moving.client_id[0]
stopping = threading.Event()
written, watched, children, elected = [], [], [], []

report("serverVersion", staying.server_version()[0])
staying.create("/tree/counter", b"0", makepath=True)
moving.add_auth("digest", "ann:secret")
moving.create("/private", b"mine", acl=[make_digest_acl("ann", "secret", all=True)])
moving.DataWatch("/tree/counter", lambda data, stat: watched.append(data))
moving.ChildrenWatch("/tree", lambda names: children.append(sorted(names)))
cache = TreeCache(moving, "/tree")
cache.start()
moving.Party("/party", "moving").join()
staying.Party("/party", "staying").join()
seat = moving.Semaphore("/seats", "moving", max_leases=1)
seat.acquire()
moving.LockingQueue("/queue").put_all([b"a", b"b", b"c"])
counter = moving.Counter("/visits")
counter += 2
moving.Barrier("/barrier").create()

workers = [in_background(count_under_lock, client) for client in clients]
until("the workers count", lambda: len(written) >= 30)
print("midway", flush=True)
sys.stdin.readline()
goal = len(written) + 30
until("the workers count on", lambda: len(written) >= goal)
stopping.set()
until("the workers end", lambda: not any(worker.is_alive() for worker in workers))

total = b"%d" % len(written)
report("countedOneByOne", written == list(range(1, len(written) + 1)))
report("sessionKept", moving.client_id[0] == session)
staying.create("/tree/late")
until("the data watch sees the total", lambda: watched[-1] == total)
until("the children watch sees a new node", lambda: children[-1] == ["counter", "late"])
until("the cache is up to date", lambda: cache.get_data("/tree/late") and cache.get_data("/tree/counter").data == total)
report("party", ",".join(sorted(third.Party("/party"))))
report("seatFree", third.Semaphore("/seats", "third", max_leases=1).acquire(blocking=False))
counter += 3
report("counter", counter.value)

queue = third.LockingQueue("/queue")
taken = []
for _ in range(3):
    taken.append(queue.get(60).decode())
    queue.consume()
report("queue", ",".join(taken))

report("ownerReads", moving.get("/private")[0].decode())
try:
    report("strangerReads", staying.get("/private")[0].decode())
except NoAuthError:
    report("strangerReads", "refused")

transaction = moving.transaction()
transaction.create("/never")
transaction.check("/private", 7)
transaction.delete("/tree/late")
report("failedTransaction", ",".join(type(result).__name__ for result in transaction.commit()))

in_background(lambda: third.Barrier("/barrier").wait() and third.Election("/election").run(elected.append, "third"))
moving.Barrier("/barrier").remove()
until("the barrier opens and the election is won", lambda: elected)

cache.close()
moving.stop()
until("the closed session leaves the party", lambda: list(third.Party("/party")) == ["staying"])
report("seatFreeAfterClose", third.Semaphore("/seats", "third", max_leases=1).acquire(timeout=60))
