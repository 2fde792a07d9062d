#include "runtime/symbols.h"

#ifdef _WIN32
#include <windows.h>

extern "C" IMAGE_DOS_HEADER __ImageBase;
#else
#include <dlfcn.h>
#endif

namespace tlscraft {

void* FindSymbol(const char* name) {
#ifdef _WIN32
  return reinterpret_cast<void*>(GetProcAddress(GetModuleHandleW(nullptr), name));
#else
  return dlsym(RTLD_DEFAULT, name);
#endif
}

void* LoadSymbol(const std::string& path, const char* name, std::string& problem) {
  problem = std::string("it does not export ") + name;
#ifdef _WIN32
  std::wstring wide(path.size() + 1, L'\0');
  MultiByteToWideChar(CP_UTF8, 0, path.c_str(), -1, wide.data(), static_cast<int>(wide.size()));
  HMODULE library = LoadLibraryExW(wide.c_str(), nullptr, LOAD_WITH_ALTERED_SEARCH_PATH);
  if (library) return reinterpret_cast<void*>(GetProcAddress(library, name));
  problem = "Windows error " + std::to_string(GetLastError());
#else
  if (void* library = dlopen(path.c_str(), RTLD_LAZY | RTLD_LOCAL)) return dlsym(library, name);
  if (const char* error = dlerror()) problem = error;
#endif
  return nullptr;
}

const char* FindMissingImport() {
#ifdef _WIN32
  auto* base = reinterpret_cast<const char*>(&__ImageBase);
  auto* headers = reinterpret_cast<const IMAGE_NT_HEADERS*>(base + __ImageBase.e_lfanew);
  DWORD table =
      headers->OptionalHeader.DataDirectory[IMAGE_DIRECTORY_ENTRY_DELAY_IMPORT].VirtualAddress;
  auto* library = reinterpret_cast<const IMAGE_DELAYLOAD_DESCRIPTOR*>(base + table);
  for (; table != 0 && library->DllNameRVA != 0; library++) {
    if (lstrcmpiA(base + library->DllNameRVA, "node.exe") != 0) continue;
    auto* entry = reinterpret_cast<const IMAGE_THUNK_DATA*>(base + library->ImportNameTableRVA);
    for (; entry->u1.AddressOfData != 0; entry++) {
      auto* name = base + entry->u1.AddressOfData + offsetof(IMAGE_IMPORT_BY_NAME, Name);
      if (!IMAGE_SNAP_BY_ORDINAL(entry->u1.Ordinal) && !FindSymbol(name)) return name;
    }
  }
#endif
  return nullptr;
}

void KeepAddonLoaded() {
  static const char anchor = 0;
#ifdef _WIN32
  HMODULE module;
  GetModuleHandleExA(GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN,
                     &anchor, &module);
#else
  Dl_info addon;
  if (dladdr(&anchor, &addon)) dlopen(addon.dli_fname, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
#endif
}

}  // namespace tlscraft
