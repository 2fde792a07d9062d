#include "connection/output_filter.h"

namespace tlscraft {
namespace {

OutputFilter* FilterOf(BIO* bio) { return static_cast<OutputFilter*>(BIO_get_data(bio)); }

}  // namespace

const BIO_METHOD* OutputFilter::Method() {
  static const BIO_METHOD* const method = [] {
    BIO_METHOD* made = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_FILTER, "tlscraft output");
    if (!made) return made;
    BIO_meth_set_write(made, [](BIO* bio, const char* data, int size) {
      ByteView bytes(reinterpret_cast<const unsigned char*>(data), size);
      return FilterOf(bio)->Write(bytes) ? size : -1;
    });
    BIO_meth_set_ctrl(made, [](BIO* bio, int command, long number, void* pointer) -> long {
      // BIO_push tells the whole chain which BIO it appended to.
      BIO* front = command == BIO_CTRL_PUSH ? static_cast<BIO*>(pointer) : nullptr;
      if (front && BIO_method_type(front) == BIO_TYPE_BUFFER) FilterOf(bio)->OnFlightBuffer(front);
      if (command == BIO_CTRL_FLUSH && !FilterOf(bio)->Flush()) return 0;
      return BIO_next(bio) ? BIO_ctrl(BIO_next(bio), command, number, pointer) : 0;
    });
    BIO_meth_set_destroy(made, [](BIO* bio) {
      delete FilterOf(bio);
      return 1;
    });
    return made;
  }();
  return method;
}

bool OutputFilter::Insert(SSL* ssl, std::unique_ptr<OutputFilter> filter, bool last) {
  BIO* bio = Method() ? BIO_new(Method()) : nullptr;
  if (!bio) return false;
  filter->bio_ = bio;
  BIO_set_data(bio, filter.release());
  BIO_set_init(bio, 1);
  BIO* rest = SSL_get_wbio(ssl);
  if (last && BIO_next(rest)) {
    while (BIO_next(BIO_next(rest))) rest = BIO_next(rest);
    BIO_set_next(bio, BIO_next(rest));
    BIO_set_next(rest, bio);
    return true;
  }
  // SSL_set0_wbio drops one reference to the old chain, and takes the new one.
  BIO_up_ref(rest);
  SSL_set0_wbio(ssl, BIO_push(bio, rest));
  return true;
}

bool OutputFilter::Forward(ByteView bytes) {
  int size = static_cast<int>(bytes.size);
  return size == 0 || BIO_write(BIO_next(bio_), bytes.data, size) == size;
}

}  // namespace tlscraft
