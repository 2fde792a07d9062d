#include "pki/stored_crls.h"

#include <algorithm>

#include "openssl/verification.h"

namespace tlscraft {
namespace {

int StoreIndex() {
  static const int index = X509_STORE_get_ex_new_index(0, nullptr, nullptr, nullptr, nullptr);
  return index;
}

}  // namespace

void StoredCrls::Add(CrlPointer whole, CrlPointer shell) {
  entries_.push_back({std::move(whole), std::move(shell), nullptr});
}

std::vector<X509_CRL*> StoredCrls::All() const {
  std::vector<X509_CRL*> all;
  for (const Entry& entry : entries_) all.push_back(entry.whole.get());
  return all;
}

bool StoredCrls::InstallOn(X509_STORE* store) {
  if (entries_.empty()) return true;
  StoreContextPointer plain(X509_STORE_CTX_new());
  if (!plain || !X509_STORE_CTX_init(plain.get(), store, nullptr, nullptr)) return false;
  usual_check_ = X509_STORE_CTX_get_check_crl(plain.get());
  X509_STORE_set_check_crl(store, CheckCrl);
  return X509_STORE_set_ex_data(store, StoreIndex(), this);
}

StoredCrls::Entry* StoredCrls::FindProven(X509_CRL* crl, X509* issuer) {
  auto entry = std::find_if(entries_.begin(), entries_.end(),
                            [&](const Entry& each) { return each.whole.get() == crl; });
  KeyPointer key(issuer ? X509_get_pubkey(issuer) : nullptr);
  if (entry == entries_.end() || !key) return nullptr;
  if (entry->proven_key && EVP_PKEY_eq(entry->proven_key.get(), key.get()) == 1) return &*entry;
  if (X509_CRL_verify(crl, key.get()) != 1) return nullptr;
  entry->proven_key = std::move(key);
  return &*entry;
}

// This step checks the CRL's issuer, scope, times and signature. The next one looks up the
// certificate, in the whole CRL.
int StoredCrls::CheckCrl(X509_STORE_CTX* context, X509_CRL* crl) {
  auto* self = static_cast<StoredCrls*>(
      X509_STORE_get_ex_data(X509_STORE_CTX_get0_store(context), StoreIndex()));
  // A nested verification stops at its first fault, so none could be taken back there.
  Entry* proven = X509_STORE_CTX_get0_parent_ctx(context)
                      ? nullptr
                      : self->FindProven(crl, X509_STORE_CTX_get0_current_issuer(context));
  if (!proven) return self->usual_check_(context, crl);
  auto& faults = FaultsSoFar(context);
  size_t before = faults.size();
  int result = self->usual_check_(context, proven->shell.get());
  if (faults.size() > before && faults.back().number == X509_V_ERR_CRL_SIGNATURE_FAILURE)
    faults.pop_back();
  return result;
}

}  // namespace tlscraft
