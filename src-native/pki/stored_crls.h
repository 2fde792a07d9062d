#pragma once

#include <vector>

#include "openssl/pointers.h"

namespace tlscraft {

// The CRLs of a trust store. OpenSSL would hash each one again for every chain. Here a signature
// that was right once is not checked again with the same key, and all else is.
class StoredCrls {
 public:
  // `shell` is the CRL without its entries.
  void Add(CrlPointer whole, CrlPointer shell);
  std::vector<X509_CRL*> All() const;

  // False on failure. Its verifications must run under VerifyToEnd, while this object lives.
  bool InstallOn(X509_STORE* store);

 private:
  struct Entry {
    CrlPointer whole;
    CrlPointer shell;
    KeyPointer proven_key;
  };

  static int CheckCrl(X509_STORE_CTX* context, X509_CRL* crl);
  Entry* FindProven(X509_CRL* crl, X509* issuer);

  std::vector<Entry> entries_;
  X509_STORE_CTX_check_crl_fn usual_check_ = nullptr;
};

}  // namespace tlscraft
