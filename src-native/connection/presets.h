#pragma once

#include <openssl/ssl.h>

#include <functional>

#include "connection/connection.h"

namespace tlscraft {

// Prepares a new connection, which saves JavaScript a call into the addon for each.
using Preset = std::function<void(Connection&)>;

// Replaces what `instance` had preset on the context for this kind of observer.
void SetPreset(Instance& instance, SSL_CTX* context, Observer::Kind kind, Preset preset);
void ApplyPresets(Instance& instance, Connection& connection);

}  // namespace tlscraft
