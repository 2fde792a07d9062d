// Usage: Jdk.java URL HEADERS... Makes a GET, and a POST for each list of header lines.
import java.net.URI;
import java.net.http.*;

public class Jdk {
  public static void main(String[] args) throws Exception {
    var client = HttpClient.newHttpClient();
    for (int at = 0; at < args.length; at++) {
      var request = HttpRequest.newBuilder(URI.create(args[0] + (at > 0 ? "post" : "")));
      if (at > 0) {
        request.headers(args[at].split(": |\n")).POST(HttpRequest.BodyPublishers.ofString("hello"));
      }
      client.send(request.build(), HttpResponse.BodyHandlers.discarding());
    }
  }
}
