import java.io.StringReader;
import java.util.Properties;
import org.apache.curator.framework.imps.EnsembleTracker;
import org.apache.zookeeper.server.quorum.flexible.QuorumMaj;

/** Prints the connection string that Curator's ensemble tracker makes of each text of /zookeeper/config. */
public class ParseMembers {
  public static void main(String[] texts) throws Exception {
    for (String text : texts) {
      Properties properties = new Properties();
      properties.load(new StringReader(text));
      System.out.println(EnsembleTracker.configToConnectionString(new QuorumMaj(properties)));
    }
  }
}
