{
  "variables": {
    "tlscraft_werror%": "false",
    "tlscraft_sanitize%": "false",
  },
  "targets": [
    {
      "target_name": "tlscraft",
      "sources": [
        "src-native/addon.cc",
        "src-native/connection/connection.cc",
        "src-native/connection/pairing.cc",
        "src-native/extensions/custom_extensions.cc",
        "src-native/openssl/errors.cc",
        "src-native/runtime/capabilities.cc",
        "src-native/runtime/instance.cc",
        "src-native/runtime/secure_context.cc",
        "src-native/runtime/symbols.cc",
      ],
      "include_dirs": ["src-native", "<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": [
        "NAPI_VERSION=8",
        "NAPI_CPP_EXCEPTIONS",
        "NODE_ADDON_API_CPP_EXCEPTIONS_ALL",
        "NODE_ADDON_API_DISABLE_DEPRECATED",
        "NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS",
      ],
      "cflags!": ["-fno-exceptions"],
      "cflags_cc!": ["-fno-exceptions"],
      "cflags": ["-Wall", "-Wextra", "-fvisibility=hidden"],
      # Lazy binding lets the addon load, and explain itself, where OpenSSL's symbols are missing.
      "ldflags": ["-Wl,-z,lazy"],
      "xcode_settings": {
        "GCC_ENABLE_CPP_EXCEPTIONS": "YES",
        "GCC_SYMBOLS_PRIVATE_EXTERN": "YES",
        "MACOSX_DEPLOYMENT_TARGET": "11.0",
      },
      "msvs_settings": {"VCCLCompilerTool": {"ExceptionHandling": 1}},
      "conditions": [
        ["OS=='win'", {"defines": ["NOMINMAX", "WIN32_LEAN_AND_MEAN"], "defines!": ["_HAS_EXCEPTIONS=0"]}],
        ["tlscraft_werror=='true'", {"cflags": ["-Werror"]}],
        ["tlscraft_sanitize=='true'", {
          "cflags": ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-g1", "-O1"],
          "ldflags": ["-fsanitize=address,undefined"],
        }],
      ],
    },
  ],
}
