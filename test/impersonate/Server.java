import java.io.*;
import java.net.InetAddress;
import java.security.KeyStore;
import javax.net.ssl.*;

/** An HTTPS server on loopback. Arguments: port, PKCS#12 file, protocol. */
class Server {
  public static void main(String[] args) throws Exception {
    char[] password = "secret".toCharArray();
    KeyManagerFactory keys = KeyManagerFactory.getInstance("PKIX");
    keys.init(KeyStore.getInstance(new File(args[1]), password), password);
    SSLContext context = SSLContext.getInstance("TLS");
    context.init(keys.getKeyManagers(), null, null);
    SSLServerSocket server = (SSLServerSocket) context.getServerSocketFactory()
        .createServerSocket(Integer.parseInt(args[0]), 50, InetAddress.getByName("127.0.0.1"));
    server.setEnabledProtocols(new String[] {args[2]});
    while (true) {
      try (var socket = server.accept()) {
        var request = new BufferedReader(new InputStreamReader(socket.getInputStream()));
        while (!request.readLine().isEmpty()) {}
        socket.getOutputStream().write("HTTP/1.0 200 OK\r\n\r\n".getBytes());
      } catch (IOException | NullPointerException failed) {
        System.err.println(failed);
      }
    }
  }
}
