// Binds the addon's imports from "node.exe" to the running executable, whatever it is called.
#include <windows.h>

#include <delayimp.h>

#include <cstring>

static FARPROC WINAPI UseRunningExecutable(unsigned event, DelayLoadInfo* info) {
  bool wanted = event == dliNotePreLoadLibrary && _stricmp(info->szDll, "node.exe") == 0;
  return wanted ? reinterpret_cast<FARPROC>(GetModuleHandleW(nullptr)) : nullptr;
}

decltype(__pfnDliNotifyHook2) __pfnDliNotifyHook2 = UseRunningExecutable;
