import java.io.FileInputStream;
import java.security.cert.*;
import java.util.*;

/** Validates NAME-leaf.pem through NAME-middle.pem to NAME-root.pem, for each argument. */
class Validate {
  public static void main(String[] names) throws Exception {
    CertificateFactory factory = CertificateFactory.getInstance("X.509");
    for (String name : names) {
      List<X509Certificate> chain = new ArrayList<>();
      for (String part : List.of("leaf", "middle", "root")) {
        var file = new FileInputStream(name + "-" + part + ".pem");
        chain.add((X509Certificate) factory.generateCertificate(file));
      }
      PKIXParameters parameters = new PKIXParameters(Set.of(new TrustAnchor(chain.remove(2), null)));
      parameters.setRevocationEnabled(false);
      CertPathValidator.getInstance("PKIX").validate(factory.generateCertPath(chain), parameters);
      System.out.println(name);
    }
  }
}
