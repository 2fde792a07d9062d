// Each operation is one step that must not be interleaved with another on its session.
#include "pkcs11/operations.h"

#include <tuple>

#include "pkcs11/login.h"
#include "pkcs11/session.h"
#include "runtime/handle.h"
#include "runtime/values.h"

namespace tlscraft::pkcs11 {
namespace {

using Napi::Env;
using Napi::Object;
using Napi::Value;

constexpr size_t kMaxObjects = 100000;
constexpr ck::Ulong kMaxAttributeSize = 1 << 20;
// More than any signature, so that the token is not asked twice.
constexpr size_t kSignatureRoom = 8192;

// Slots and objects are BigInts, since a handle may use all 64 bits.
ck::Ulong UlongOf(Value value) {
  bool lossless;
  return value.IsBigInt() ? static_cast<ck::Ulong>(value.As<Napi::BigInt>().Uint64Value(&lossless))
                          : Uint32Of(value);
}

Value ToBigInt(Env env, ck::Ulong value) { return Napi::BigInt::New(env, uint64_t{value}); }

Answer ListAnswer(std::vector<ck::Ulong> items) {
  return [items](Env env) {
    Napi::Array list = Napi::Array::New(env);
    for (ck::Ulong item : items) Append(list, ToBigInt(env, item));
    return list;
  };
}

// The fields are padded with blanks, and by some modules with zeros.
template <size_t size>
std::string TextOf(const ck::Byte (&field)[size]) {
  std::string text(field, std::find(field, field + size, 0));
  return text.erase(text.find_last_not_of(' ') + 1);
}

template <typename T>
Bytes BytesOf(const T& value) {
  const auto* start = reinterpret_cast<const unsigned char*>(&value);
  return Bytes(start, start + sizeof(value));
}

// From [type, boolean | number | bytes][]
class Template {
 public:
  explicit Template(Value list) {
    for (Value entry : ElementsOf(list)) {
      std::vector<Value> pair = ElementsOf(entry);
      Value value = pair.at(1);
      values_.emplace_back(UlongOf(pair.at(0)), value.IsBoolean()  ? Bytes{BoolOf(value)}
                                                : value.IsNumber() ? BytesOf(UlongOf(value))
                                                                   : ViewOf(value).Copy());
    }
  }

  // They point into this object.
  std::vector<ck::Attribute> Attributes() {
    std::vector<ck::Attribute> attributes;
    for (auto& [type, value] : values_)
      attributes.push_back({type, value.data(), static_cast<ck::Ulong>(value.size())});
    return attributes;
  }

 private:
  std::vector<std::pair<ck::Ulong, Bytes>> values_;
};

// From { token, pin? }. It is shared, since each copy of a PIN would have to be wiped.
std::shared_ptr<Credential> CredentialOf(Value value) {
  if (value.IsUndefined()) return nullptr;
  auto credential = std::make_shared<Credential>();
  credential->token = StringOf(FieldOf(value, "token"));
  if (Value pin = FieldOf(value, "pin"); !pin.IsUndefined()) credential->pin = ViewOf(pin).Copy();
  return credential;
}

// `operation(functions, session's handle, deadline)` returns the Answer.
template <typename Operation>
Work OnSession(Object request, Operation operation) {
  return [session = Handle<Session>::Of(request.Get("session")), operation](
             Module&, Deadline deadline) mutable {
    return session->Use(deadline, [&](const Module::Access& functions, ck::Ulong handle) -> Answer {
      return operation(functions, handle, deadline);
    });
  };
}

Work Open(Object request) {
  return
      [arguments = OptionalStringOf(request.Get("initArgs"))](Module& module, Deadline deadline) {
        module.Open(arguments, deadline);
        return ListAnswer({});
      };
}

Object Describe(Env env, const ck::Info& library, ck::Ulong id, const ck::SlotInfo& slot,
                const ck::TokenInfo& token) {
  Object result = Object::New(env);
  result.Set("slot", ToBigInt(env, id));
  result.Set("flags", static_cast<double>(token.flags & 0xffffffff));
  result.Set("maxSessions", token.max_sessions == ck::kUnavailable
                                ? 0.0
                                : static_cast<double>(token.max_sessions));
  Object names = Object::New(env);
  names.Set("token", TextOf(token.label));
  names.Set("manufacturer", TextOf(token.manufacturer));
  names.Set("model", TextOf(token.model));
  names.Set("serial", TextOf(token.serial));
  names.Set("slot-id", std::to_string(id));
  names.Set("slot-description", TextOf(slot.description));
  names.Set("slot-manufacturer", TextOf(slot.manufacturer));
  names.Set("library-description", TextOf(library.description));
  names.Set("library-manufacturer", TextOf(library.manufacturer));
  names.Set("library-version", std::to_string(library.library_version.major) + "." +
                                   std::to_string(library.library_version.minor));
  result.Set("names", names);
  return result;
}

Work Tokens(Object) {
  return [](Module& module, Deadline deadline) -> Answer {
    std::vector<ck::Ulong> ids = module.Slots(deadline);
    Module::Access functions(module, deadline);
    ck::Info library = {};
    if (!ids.empty()) Require(functions->GetInfo(&library), "C_GetInfo");
    std::vector<std::tuple<ck::Ulong, ck::SlotInfo, ck::TokenInfo>> tokens;
    for (ck::Ulong id : ids) {
      ck::SlotInfo slot = {};
      ck::TokenInfo token = {};
      // One reader with an unreadable card must not hide the others.
      if (functions->GetSlotInfo(id, &slot) == ck::kOk && (slot.flags & ck::kTokenPresent) &&
          functions->GetTokenInfo(id, &token) == ck::kOk) {
        tokens.emplace_back(id, slot, token);
      }
    }
    return [library, tokens](Env env) {
      Napi::Array list = Napi::Array::New(env);
      for (const auto& [id, slot, token] : tokens)
        Append(list, Describe(env, library, id, slot, token));
      return list;
    };
  };
}

Work Mechanisms(Object request) {
  return [slot = UlongOf(request.Get("slot"))](Module& module, Deadline deadline) {
    Module::Access functions(module, deadline);
    std::vector<ck::Ulong> mechanisms;
    Require(ReadList(mechanisms,
                     [&](ck::Ulong* out, ck::Ulong* count) {
                       return functions->GetMechanismList(slot, out, count);
                     }),
            "C_GetMechanismList");
    return ListAnswer(mechanisms);
  };
}

Work OpenSession(Object request) {
  return [slot = UlongOf(request.Get("slot")), writable = BoolOf(request.Get("writable")),
          limit = Uint32Of(request.Get("limit"))](Module& module, Deadline deadline) -> Answer {
    // Moved out, so that only JavaScript's reference keeps it open.
    return [session = Session::Obtain(module, slot, writable, limit, deadline)](Env env) mutable {
      return Handle<Session>::New(env, std::move(session));
    };
  };
}

Work LoginState(Object request) {
  return OnSession(request, [](const Module::Access& functions, ck::Ulong session, Deadline) {
    return [is_user = IsLoggedIn(functions, session)](Env env) {
      return Napi::Boolean::New(env, is_user);
    };
  });
}

Work LogIn(Object request) {
  return OnSession(request,
                   [credential = CredentialOf(request.Get("credential"))](
                       const Module::Access& functions, ck::Ulong session, Deadline deadline) {
                     Login(functions, session, ck::kUser, *credential, deadline);
                     return ListAnswer({});
                   });
}

Work Find(Object request) {
  return OnSession(
      request, [wanted = Template(request.Get("template"))](const Module::Access& functions,
                                                            ck::Ulong session, Deadline) mutable {
        auto attributes = wanted.Attributes();
        Require(functions->FindObjectsInit(session, attributes.data(), attributes.size()),
                "C_FindObjectsInit");
        std::vector<ck::Ulong> found;
        ck::Status status = ck::kOk;
        for (ck::Ulong batch[64], count = 1;
             status == ck::kOk && count > 0 && found.size() <= kMaxObjects;) {
          status = functions->FindObjects(session, batch, std::size(batch), &count);
          if (status == ck::kOk)
            found.insert(found.end(), batch, batch + std::min<size_t>(count, std::size(batch)));
        }
        functions->FindObjectsFinal(session);
        Require(status, "C_FindObjects");
        if (found.size() > kMaxObjects) throw Failure{"limit"};
        return ListAnswer(found);
      });
}

// One at a time, since some modules give up on the rest at one that the object lacks.
std::optional<Bytes> ReadAttribute(const Module::Access& functions, ck::Ulong session,
                                   ck::Ulong object, ck::Ulong type) {
  ck::Attribute attribute = {type, nullptr, 0};
  ck::Status status = functions->GetAttributeValue(session, object, &attribute, 1);
  if (status == ck::kAttributeSensitive || status == ck::kAttributeTypeInvalid) return std::nullopt;
  Require(status, "C_GetAttributeValue");
  if (attribute.size > kMaxAttributeSize) return std::nullopt;
  Bytes value(ck::Ulong{attribute.size});
  if (value.empty()) return value;
  attribute.value = value.data();
  Require(functions->GetAttributeValue(session, object, &attribute, 1), "C_GetAttributeValue");
  value.resize(std::min(static_cast<size_t>(attribute.size), value.size()));
  return value;
}

Work Read(Object request) {
  std::vector<ck::Ulong> types;
  for (Value type : ElementsOf(request.Get("types"))) types.push_back(UlongOf(type));
  return OnSession(request, [types, object = UlongOf(request.Get("object"))](
                                const Module::Access& functions, ck::Ulong session, Deadline) {
    std::vector<std::optional<Bytes>> values;
    for (ck::Ulong type : types) values.push_back(ReadAttribute(functions, session, object, type));
    return [values](Env env) {
      Napi::Array list = Napi::Array::New(env);
      for (const auto& value : values)
        Append(list, value ? ToBuffer(env, *value) : env.Undefined());
      return list;
    };
  });
}

// From [hash, mask function, salt's length] for PSS, "eddsa", or undefined.
Bytes ParameterOf(Value value) {
  if (value.IsString()) return Bytes(sizeof(ck::EddsaParameters));
  if (value.IsUndefined()) return {};
  std::vector<Value> fields = ElementsOf(value);
  return BytesOf(
      ck::PssParameters{UlongOf(fields.at(0)), UlongOf(fields.at(1)), UlongOf(fields.at(2))});
}

Work Sign(Object request) {
  // OnSession keeps it alive.
  Session* owner = Handle<Session>::Of(request.Get("session")).get();
  return OnSession(
      request,
      [owner, key = UlongOf(request.Get("object")), type = UlongOf(request.Get("mechanism")),
       parameter = ParameterOf(request.Get("parameter")), data = ViewOf(request.Get("data")).Copy(),
       credential = CredentialOf(request.Get("credential"))](
          const Module::Access& functions, ck::Ulong session, Deadline deadline) mutable {
        ck::Mechanism mechanism = {type, parameter.empty() ? nullptr : parameter.data(),
                                   static_cast<ck::Ulong>(parameter.size())};
        Require(functions->SignInit(session, &mechanism, key), "C_SignInit");
        try {
          if (credential) Login(functions, session, ck::kContextSpecific, *credential, deadline);
        } catch (const Failure&) {
          // The operation stays active, and would stop every later one on this session.
          owner->Retire();
          throw;
        }
        Bytes signature(kSignatureRoom);
        ck::Ulong size = kSignatureRoom;
        ck::Byte empty = 0;
        Require(functions->Sign(session, data.empty() ? &empty : data.data(), data.size(),
                                signature.data(), &size),
                "C_Sign");
        signature.resize(std::min<size_t>(size, kSignatureRoom));
        return [signature = std::move(signature)](Env env) { return ToBuffer(env, signature); };
      });
}

Work GenerateKeyPair(Object request) {
  return OnSession(
      request, [type = UlongOf(request.Get("mechanism")),
                of_public = Template(request.Get("publicTemplate")),
                of_private = Template(request.Get("privateTemplate"))](
                   const Module::Access& functions, ck::Ulong session, Deadline) mutable {
        ck::Mechanism mechanism = {type, nullptr, 0};
        auto first = of_public.Attributes(), second = of_private.Attributes();
        ck::Ulong public_key = 0, private_key = 0;
        Require(functions->GenerateKeyPair(session, &mechanism, first.data(), first.size(),
                                           second.data(), second.size(), &public_key, &private_key),
                "C_GenerateKeyPair");
        return ListAnswer({public_key, private_key});
      });
}

Work Create(Object request) {
  return OnSession(
      request, [content = Template(request.Get("template"))](const Module::Access& functions,
                                                             ck::Ulong session, Deadline) mutable {
        auto attributes = content.Attributes();
        ck::Ulong object = 0;
        Require(functions->CreateObject(session, attributes.data(), attributes.size(), &object),
                "C_CreateObject");
        return ListAnswer({object});
      });
}

}  // namespace

Work PrepareWork(Object request) {
  constexpr std::pair<const char*, Work (*)(Object)> kOperations[] = {
      {"sign", Sign},
      {"open", Open},
      {"tokens", Tokens},
      {"mechanisms", Mechanisms},
      {"openSession", OpenSession},
      {"isLoggedIn", LoginState},
      {"logIn", LogIn},
      {"find", Find},
      {"read", Read},
      {"generateKeyPair", GenerateKeyPair},
      {"create", Create}};
  std::string wanted = StringOf(request.Get("operation"));
  for (const auto& [name, prepare] : kOperations) {
    if (wanted == name) return prepare(request);
  }
  throw Napi::TypeError::New(request.Env(), "Unknown operation " + wanted);
}

}  // namespace tlscraft::pkcs11
