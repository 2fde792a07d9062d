// Symbols that only some Nodes export. Linking against them would stop the addon from loading.
#pragma once

#include <string>

namespace tlscraft {

// Loads a shared library for good. Returns null, and says why in `problem`, if that or `name`
// fails.
void* LoadSymbol(const std::string& path, const char* name, std::string& problem);

void* FindSymbol(const char* name);

// Windows binds each import at its first call, and ends the process if that fails. Elsewhere this
// gives null, since lib/runtime/load.ts can ask the loader.
const char* FindMissingImport();

// Node unloads an addon with the last worker that used it, while OpenSSL still holds its callbacks.
void KeepAddonLoaded();

template <typename Function>
Function* FindFunction(const char* name) {
  return reinterpret_cast<Function*>(FindSymbol(name));
}

}  // namespace tlscraft
