// Usage: OkHttp.java URL HEADERS... Makes a GET, and a POST for each list of header lines.
import okhttp3.*;

public class OkHttp {
  public static void main(String[] args) throws Exception {
    var client = new OkHttpClient();
    for (int at = 0; at < args.length; at++) {
      var request = new Request.Builder().url(args[0] + (at > 0 ? "post" : ""));
      if (at > 0) {
        request.headers(Headers.of(args[at].split(": |\n")));
        request.post(RequestBody.create(null, "hello".getBytes()));
      }
      client.newCall(request.build()).execute().body().string();
    }
    System.exit(0);
  }
}
