import org.eclipse.jetty.server.Server;
import org.eclipse.jetty.server.ServerConnector;
import software.amazon.dynamodb.services.local.main.ServerRunner;

/** Starts DynamoDB Local on a free loopback port, and prints the port. Its own launcher binds every interface. */
public class LoopbackDynamoDb {
  public static void main(String[] args) throws Exception {
    var dynamo = ServerRunner.createServerFromCommandLineArgs(args);
    var field = dynamo.getClass().getDeclaredField("server");
    field.setAccessible(true);
    var connector = (ServerConnector) ((Server) field.get(dynamo)).getConnectors()[0];
    connector.setHost("127.0.0.1");
    connector.setPort(0);
    dynamo.start();
    System.out.println("listening on " + connector.getLocalPort());
    // Standard input closes when the tests end, however they end.
    System.in.read();
    System.exit(0);
  }
}
