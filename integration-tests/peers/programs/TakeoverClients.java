import static java.util.concurrent.TimeUnit.SECONDS;

import java.util.concurrent.CountDownLatch;
import java.util.concurrent.atomic.AtomicBoolean;
import org.apache.curator.framework.CuratorFramework;
import org.apache.curator.framework.CuratorFrameworkFactory;
import org.apache.curator.framework.recipes.locks.InterProcessMutex;
import org.apache.curator.framework.state.ConnectionState;
import org.apache.curator.retry.RetryNTimes;
import org.apache.zookeeper.CreateMode;
import org.apache.zookeeper.Watcher.Event.EventType;
import org.apache.zookeeper.ZooDefs.Ids;
import org.apache.zookeeper.ZooKeeper;

/** A plain client and a Curator one hold a lock and a watch on 6 s sessions while the servers are replaced. */
public class TakeoverClients {
    static final int SESSION_MS = 6000;

    public static void main(String[] args) {
        try {
            run(args[0]);
            System.exit(0);
        } catch (Throwable error) {
            error.printStackTrace();
            System.exit(1);
        }
    }

    static CuratorFramework curator(String hosts) throws Exception {
        CuratorFramework client = CuratorFrameworkFactory.newClient(hosts, SESSION_MS, 5000, new RetryNTimes(200, 100));
        client.start();
        client.blockUntilConnected();
        return client;
    }

    static void run(String hosts) throws Exception {
        CuratorFramework holder = curator(hosts);
        AtomicBoolean lost = new AtomicBoolean();
        holder.getConnectionStateListenable().addListener((client, state) -> {
            if (state == ConnectionState.LOST) lost.set(true);
        });
        InterProcessMutex mutex = new InterProcessMutex(holder, "/curator-lock");
        mutex.acquire();

        CountDownLatch connected = new CountDownLatch(1);
        ZooKeeper plain = new ZooKeeper(hosts, SESSION_MS, event -> connected.countDown());
        connected.await();
        plain.create("/java-lock", new byte[0], Ids.OPEN_ACL_UNSAFE, CreateMode.EPHEMERAL);
        CountDownLatch changed = new CountDownLatch(1);
        plain.exists("/java-watched", event -> {
            if (event.getType() == EventType.NodeCreated) changed.countDown();
        });

        System.out.println("midway");
        System.in.read();

        CuratorFramework rival = curator(hosts);
        InterProcessMutex rivalsMutex = new InterProcessMutex(rival, "/curator-lock");
        // Longer than a session, so that one whose client has not come back would end meanwhile.
        System.out.println("mutexKept=" + !rivalsMutex.acquire(SESSION_MS / 1000 + 1, SECONDS));
        System.out.println("curatorSessionKept=" + !lost.get());
        mutex.release();
        System.out.println("mutexHandedOver=" + rivalsMutex.acquire(60, SECONDS));
        long owner = rival.checkExists().forPath("/java-lock").getEphemeralOwner();
        System.out.println("ephemeralKept=" + (owner == plain.getSessionId()));
        rival.create().forPath("/java-watched");
        System.out.println("watchFired=" + changed.await(60, SECONDS));
    }
}
