import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.concurrent.TimeUnit.SECONDS;

import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.atomic.AtomicInteger;
import org.apache.curator.framework.CuratorFramework;
import org.apache.curator.framework.CuratorFrameworkFactory;
import org.apache.curator.framework.recipes.cache.CuratorCache;
import org.apache.curator.framework.recipes.leader.LeaderLatch;
import org.apache.curator.framework.recipes.locks.InterProcessMutex;
import org.apache.curator.framework.recipes.nodes.PersistentNode;
import org.apache.curator.framework.recipes.nodes.PersistentTtlNode;
import org.apache.curator.retry.RetryNTimes;
import org.apache.zookeeper.CreateMode;

/** Curator's recipes across the death of the leader. See runThroughFailover in ../failover.ts. */
public class CuratorRecipes {
    static final AtomicInteger holders = new AtomicInteger();
    static final AtomicInteger overlaps = new AtomicInteger();
    static final AtomicInteger increments = new AtomicInteger();
    static volatile boolean stopping;

    public static void main(String[] args) {
        try {
            run(args[0]);
            System.exit(0);
        } catch (Throwable error) {
            error.printStackTrace();
            System.exit(1);
        }
    }

    static void run(String hosts) throws Exception {
        List<CuratorFramework> clients = new ArrayList<>();
        for (String server : hosts.split(",")) clients.add(connect(hosts, server));
        CuratorFramework moving = clients.get(0);
        CuratorFramework staying = clients.get(1);
        long session = sessionOf(moving);

        staying.create().creatingParentsIfNeeded().forPath("/cached/counter", bytes("0"));
        CuratorCache cache = CuratorCache.build(moving, "/cached");
        cache.start();
        PersistentNode member = new PersistentNode(moving, CreateMode.EPHEMERAL, false, "/members/a", bytes("here"));
        member.start();
        member.waitForInitialCreate(60, SECONDS);
        PersistentTtlNode lease = new PersistentTtlNode(staying, "/lease", 1000, bytes("held"));
        lease.start();
        report("ttlNodeCreated", lease.waitForInitialCreate(60, SECONDS));
        LeaderLatch first = new LeaderLatch(moving, "/latch", "first");
        first.start();
        first.await(60, SECONDS);
        LeaderLatch second = new LeaderLatch(staying, "/latch", "second");
        second.start();
        until("both latches take part", () -> second.getParticipants().size() == 2);
        report("latchLeaderBefore", second.getLeader().getId());

        ExecutorService pool = Executors.newCachedThreadPool();
        List<Future<?>> workers = new ArrayList<>();
        for (CuratorFramework client : clients) workers.add(pool.submit(() -> countUnderMutex(client)));
        until("the workers count", () -> increments.get() >= 30);
        System.out.println("midway");
        System.in.read();
        int goal = increments.get() + 30;
        until("the workers count on", () -> increments.get() >= goal);
        stopping = true;
        for (Future<?> worker : workers) worker.get(60, SECONDS);

        String total = String.valueOf(increments.get());
        report("mutexOverlaps", overlaps.get());
        report("lostIncrements", increments.get() - readCounter(staying));
        report("sessionKept", sessionOf(moving) == session);
        report("memberOwnerKept", staying.checkExists().forPath("/members/a").getEphemeralOwner() == session);
        until("the cache has the total", () -> total.equals(new String(cache.get("/cached/counter").get().getData())));
        staying.create().forPath("/cached/late");
        until("the cache has a new node", () -> cache.get("/cached/late").isPresent());
        report("cachedNodes", cache.size());

        until("one latch leads", () -> first.hasLeadership() != second.hasLeadership());
        LeaderLatch successor = first.hasLeadership() ? second : first;
        (successor == first ? second : first).close();
        report("latchHandedOver", successor.await(60, SECONDS));

        staying.delete().forPath("/members/a");
        until("the persistent node is back", () -> staying.checkExists().forPath("/members/a") != null);
        lease.close();
        until("the TTL node and its container are gone", () -> staying.checkExists().forPath("/lease") == null);
        until("the mutex's container is gone", () -> staying.checkExists().forPath("/mutex") == null);
    }

    static Void countUnderMutex(CuratorFramework client) throws Exception {
        InterProcessMutex mutex = new InterProcessMutex(client, "/mutex");
        while (!stopping) {
            mutex.acquire();
            if (holders.incrementAndGet() > 1) overlaps.incrementAndGet();
            client.setData().forPath("/cached/counter", bytes(String.valueOf(readCounter(client) + 1)));
            increments.incrementAndGet();
            holders.decrementAndGet();
            mutex.release();
        }
        return null;
    }

    /** The Java client picks a server at random, so this connects until it has picked the wanted one. */
    static CuratorFramework connect(String hosts, String server) throws Exception {
        for (int attempt = 0; attempt < 100; attempt++) {
            var client = CuratorFrameworkFactory.newClient(hosts, 30_000, 30_000, new RetryNTimes(100, 100));
            client.start();
            client.blockUntilConnected(60, SECONDS);
            if (client.getZookeeperClient().getZooKeeper().toString().contains("/" + server + " ")) return client;
            client.close();
        }
        throw new IllegalStateException("never connected to " + server);
    }

    static int readCounter(CuratorFramework client) throws Exception {
        return Integer.parseInt(new String(client.getData().forPath("/cached/counter"), UTF_8));
    }

    static long sessionOf(CuratorFramework client) throws Exception {
        return client.getZookeeperClient().getZooKeeper().getSessionId();
    }

    static void until(String what, Callable<Boolean> check) throws Exception {
        long deadline = System.nanoTime() + SECONDS.toNanos(60);
        while (!check.call()) {
            if (System.nanoTime() > deadline) throw new IllegalStateException("timed out waiting until " + what);
            Thread.sleep(25);
        }
    }

    static void report(String name, Object value) {
        System.out.println(name + "=" + value);
    }

    static byte[] bytes(String text) {
        return text.getBytes(UTF_8);
    }
}
