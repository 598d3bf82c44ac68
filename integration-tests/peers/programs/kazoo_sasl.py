"""Logs in at the address with each USER:PASSWORD, and prints whom an `auth` ACL then names."""
import sys

from kazoo.client import KazooClient
from kazoo.exceptions import AuthFailedError
from kazoo.protocol.states import KeeperState
from kazoo.security import CREATOR_ALL_ACL

for account in sys.argv[2:]:
    username, password = account.split(":")
    client = KazooClient(sys.argv[1], sasl_options={"mechanism": "DIGEST-MD5", "username": username, "password": password})
    client.start_async()
    while client.client_state not in (KeeperState.CONNECTED, KeeperState.AUTH_FAILED):
        client.handler.sleep_func(0.02)
    try:
        path = client.create("/kazoo-", acl=CREATOR_ALL_ACL, ephemeral=True, sequence=True)
        owner = client.get_acls(path)[0][0].id
        print(f"{owner.scheme}:{owner.id}")
    except AuthFailedError:
        print("AuthFailed")
    client.stop()
