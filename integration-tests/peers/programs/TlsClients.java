import org.apache.zookeeper.*;
import org.apache.zookeeper.client.ZKClientConfig;

/** Arguments: the folder of stores, a port that takes TLS and plain text, and a secure port. Prints name=value lines. */
public class TlsClients {
  static String stores;

  static ZKClientConfig tls(String keyStore, String... more) {
    ZKClientConfig config = new ZKClientConfig();
    config.setProperty("zookeeper.client.secure", "true");
    config.setProperty("zookeeper.clientCnxnSocket", "org.apache.zookeeper.ClientCnxnSocketNetty");
    config.setProperty("zookeeper.ssl.trustStore.location", stores + "trust.jks");
    config.setProperty("zookeeper.ssl.trustStore.password", "hunter2");
    if (keyStore != null) config.setProperty("zookeeper.ssl.keyStore.location", stores + keyStore);
    config.setProperty("zookeeper.ssl.keyStore.password", "hunter2");
    for (int at = 0; at < more.length; at += 2) config.setProperty("zookeeper.ssl." + more[at], more[at + 1]);
    return config;
  }

  interface Action {
    Object run(ZooKeeper client) throws Exception;
  }

  static void show(String name, String port, ZKClientConfig config, Action action) throws Exception {
    ZooKeeper client = new ZooKeeper("127.0.0.1:" + port, 30000, event -> {}, config);
    try {
      System.out.println(name + "=" + action.run(client));
    } catch (KeeperException error) {
      System.out.println(name + "=" + error.code());
    }
  }

  public static void main(String[] args) throws Exception {
    stores = args[0];
    String unified = args[1], secure = args[2];
    Action read = client -> new String(client.getData("/alice", false, null));
    show("owner", secure, tls("alice.jks"), client -> {
      client.create("/alice", "hers".getBytes(), ZooDefs.Ids.CREATOR_ALL_ACL, CreateMode.PERSISTENT);
      return client.getACL("/alice", null).get(0).getId().getId();
    });
    show("unifiedTls", unified, tls("alice.jks"), read);
    show("unifiedPlain", unified, new ZKClientConfig(), read);
    show("unifiedWithoutCertificate", unified, tls(null), read);
    show("superUser", secure, tls("admin.p12"), read);
    show("otherUser", secure, tls("server.p12"), read);
    show("withoutCertificate", secure, tls(null), read);
    show("untrusted", secure, tls("self-signed.jks"), read);
    show("plainOnSecure", secure, new ZKClientConfig(), read);
    String[] old = {"enabledProtocols", "TLSv1.2", "ciphersuites", "TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA256"};
    show("listedSuite", secure, tls("alice.jks", old), read);
    old[3] = "TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384";
    show("unlistedSuite", secure, tls("alice.jks", old), read);
    System.exit(0);
  }
}
