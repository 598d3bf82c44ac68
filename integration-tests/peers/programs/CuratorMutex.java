import org.apache.curator.framework.CuratorFramework;
import org.apache.curator.framework.CuratorFrameworkFactory;
import org.apache.curator.framework.recipes.locks.InterProcessMutex;
import org.apache.curator.retry.RetryNTimes;

/** Waits for the mutex at /shared, and holds it until it reads a byte. */
public class CuratorMutex {
    public static void main(String[] args) throws Exception {
        try (CuratorFramework client = CuratorFrameworkFactory.newClient(args[0], new RetryNTimes(100, 100))) {
            client.start();
            InterProcessMutex mutex = new InterProcessMutex(client, "/shared");
            mutex.acquire();
            System.out.println("holding");
            System.in.read();
            mutex.release();
        }
    }
}
