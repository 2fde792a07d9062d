#pragma once

#include <napi.h>

#include "pkcs11/module.h"

namespace tlscraft::pkcs11 {

// Makes a result's JavaScript value, back on the thread that asked.
using Answer = std::function<Napi::Value(Napi::Env)>;
// Runs on one of the module's threads, and may throw a Failure.
using Work = std::function<Answer(Module&, Deadline)>;

// Copies what it needs of `request`. lib/keys/pkcs11/calls.ts has the forms.
Work PrepareWork(Napi::Object request);

}  // namespace tlscraft::pkcs11
