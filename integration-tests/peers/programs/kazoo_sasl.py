"""Logs in at the address with each USER:PASSWORD, and prints whom an `auth` ACL then names."""
import queue
import sys

from kazoo.client import KazooClient
from kazoo.exceptions import AuthFailedError
from kazoo.protocol.states import KazooState
from kazoo.security import CREATOR_ALL_ACL

for account in sys.argv[2:]:
    username, password = account.split(":")
    client = KazooClient(sys.argv[1], sasl_options={"mechanism": "DIGEST-MD5", "username": username, "password": password})
    creations = queue.Queue()

    # kazoo reports the connection before it logs in. A request made at that moment ends as the login does.
    def on_state(state):
        if state == KazooState.CONNECTED:
            creations.put(client.create_async("/kazoo-", acl=CREATOR_ALL_ACL, ephemeral=True, sequence=True))

    client.add_listener(on_state)
    client.start_async()
    try:
        owner = client.get_acls(creations.get(timeout=45).get(timeout=45))[0][0].id
        print(f"{owner.scheme}:{owner.id}")
    except AuthFailedError:
        print("AuthFailed")
    client.stop()
