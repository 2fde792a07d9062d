import java.io.*;
import java.security.KeyStore;
import javax.net.ssl.*;

/** Prints what a loopback server sends. Arguments: port, PKCS#12 file, CA file, protocols. */
class Client {
  public static void main(String[] args) throws Exception {
    char[] password = "secret".toCharArray();
    KeyManagerFactory keys = KeyManagerFactory.getInstance("PKIX");
    keys.init(KeyStore.getInstance(new File(args[1]), password), password);
    KeyStore roots = KeyStore.getInstance("PKCS12");
    roots.load(null, null);
    roots.setCertificateEntry("ca", java.security.cert.CertificateFactory.getInstance("X.509")
        .generateCertificate(new FileInputStream(args[2])));
    TrustManagerFactory trust = TrustManagerFactory.getInstance("PKIX");
    trust.init(roots);
    SSLContext context = SSLContext.getInstance("TLS");
    context.init(keys.getKeyManagers(), trust.getTrustManagers(), null);
    for (String protocol : args[3].split(",")) {
      try (var socket = (SSLSocket) context.getSocketFactory()
          .createSocket("127.0.0.1", Integer.parseInt(args[0]))) {
        socket.setEnabledProtocols(new String[] {protocol});
        System.out.println(new String(socket.getInputStream().readAllBytes()));
      }
    }
  }
}
