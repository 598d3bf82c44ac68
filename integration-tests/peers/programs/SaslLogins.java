// In ZooKeeper's own package, since only from there can a client's socket be closed.
package org.apache.zookeeper;

import java.io.*;
import java.net.Socket;
import java.security.PrivilegedExceptionAction;
import java.util.*;
import java.util.concurrent.*;
import javax.security.auth.Subject;
import javax.security.auth.login.LoginContext;
import javax.security.sasl.*;
import org.apache.zookeeper.Watcher.Event.KeeperState;
import org.apache.zookeeper.client.ZKClientConfig;

/** Each argument is "PORT SECTION": a login with that section of the JAAS file. It prints a line for each. */
public class SaslLogins {
  public static void main(String[] arguments) throws Exception {
    ExecutorService threads = Executors.newCachedThreadPool();
    List<Future<String>> lines = new ArrayList<>();
    for (String argument : arguments) {
      String[] words = argument.split(" ");
      int port = Integer.parseInt(words[0]);
      lines.add(threads.submit(() -> words.length > 2 ? mutually(port, words[1]) : logIn(port, words[1])));
    }
    try {
      for (Future<String> line : lines) System.out.println(line.get());
    } catch (ExecutionException failure) {
      failure.printStackTrace();
      System.exit(1);
    }
    System.exit(0);
  }

  /** Makes a node that only this user may read, loses the connection, and reads the node on the next one. */
  static String logIn(int port, String section) throws Exception {
    ZKClientConfig config = new ZKClientConfig();
    config.setProperty(ZKClientConfig.LOGIN_CONTEXT_NAME_KEY, section);
    BlockingQueue<KeeperState> outcomes = new LinkedBlockingQueue<>();
    Watcher watcher = event -> {
      KeeperState state = event.getState();
      if (state == KeeperState.SaslAuthenticated || state == KeeperState.AuthFailed) outcomes.add(state);
    };
    ZooKeeper client = new ZooKeeper("127.0.0.1:" + port, 40_000, watcher, config);
    KeeperState outcome = outcomes.poll(60, TimeUnit.SECONDS);
    if (outcome != KeeperState.SaslAuthenticated) return String.valueOf(outcome);
    String path = client.create("/own-", new byte[0], ZooDefs.Ids.CREATOR_ALL_ACL, CreateMode.EPHEMERAL_SEQUENTIAL);
    client.cnxn.sendThread.testableCloseSocket();
    client.sync("/", (code, synced, context) -> {}, null); // Makes it notice at once.
    outcome = outcomes.poll(60, TimeUnit.SECONDS);
    org.apache.zookeeper.data.Id owner = client.getACL(path, null).get(0).getId();
    client.close();
    return outcome + " " + owner.getScheme() + ":" + owner.getId();
  }

  /** Kerberos as the C client and kazoo ask for it, with a proof from the server. It also asks to act as another user. */
  static String mutually(int port, String section) throws Exception {
    LoginContext login = new LoginContext(section);
    login.login();
    return Subject.doAs(login.getSubject(), (PrivilegedExceptionAction<String>) () -> {
      Map<String, String> options = Map.of(Sasl.SERVER_AUTH, "true");
      SaslClient sasl = Sasl.createSaslClient(new String[] {"GSSAPI"}, "admin", "zookeeper", "keeper.test", options, null);
      try (Socket socket = new Socket("127.0.0.1", port)) {
        DataOutputStream out = new DataOutputStream(socket.getOutputStream());
        DataInputStream in = new DataInputStream(socket.getInputStream());
        out.write(java.nio.ByteBuffer.allocate(48).putInt(44).putInt(16, 40_000).putInt(28, 16).array());
        in.readNBytes(in.readInt());
        int rounds = 0;
        for (byte[] token = new byte[0]; token != null; rounds++) {
          byte[] next = sasl.evaluateChallenge(token);
          if (next == null) next = new byte[0];
          for (int field : new int[] {12 + next.length, rounds + 1, ZooDefs.OpCode.sasl, next.length}) out.writeInt(field);
          out.write(next);
          in.readNBytes(16);
          if (in.readInt() != 0) return "AuthFailed";
          int length = in.readInt();
          token = length < 0 ? null : in.readNBytes(length);
        }
        for (int field : new int[] {8, rounds + 1, ZooDefs.OpCode.whoAmI}) out.writeInt(field);
        String identities = new String(in.readNBytes(in.readInt()), "ISO-8859-1");
        return rounds + " rounds " + identities.replaceFirst("(?s).*sasl.{4}", "sasl:");
      }
    });
  }
}
