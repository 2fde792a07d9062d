name: CI

on:
  push:
    branches: [main]
    tags: ['v*']
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-24.04
    container: node:20-bookworm
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory '*'
      - run: .ci/run

  prebuild:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: sudo apt-get update && sudo apt-get install -y llvm
      - run: npm run prebuild
      - run: npm run release:pack
      - uses: actions/upload-artifact@v4
        with:
          name: tarball
          path: tlscraft-*.tgz

  native:
    needs: prebuild
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm, macos-15-intel, macos-15, windows-2025, windows-11-arm]
        node: [20, 26]
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
      - uses: actions/download-artifact@v4
        with:
          name: tarball
      - name: Build with the platform's own compiler, and test
        # Without CI, tests that need Debian's programs skip.
        run: env -u CI npm test
      - name: Test the prebuilt binary
        run: |
          tar xzf tlscraft-*.tgz --strip-components=1 package/prebuilds
          PREBUILDS_ONLY=1 node test/smoke.js

  musl:
    needs: prebuild
    strategy:
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          name: tarball
      - run: >-
          docker run --rm -v "$PWD:/source:ro" -w /app node:20-alpine sh -ec
          'npm install --ignore-scripts /source/tlscraft-*.tgz;
          cp -r /source/test/smoke.js /source/test/fixtures .; node smoke.js'

  publish:
    if: startsWith(github.ref, 'refs/tags/v')
    needs: [checks, native, musl]
    runs-on: ubuntu-24.04
    permissions:
      contents: read
      id-token: write
    steps:
      - uses: actions/setup-node@v4
        with:
          node-version: 24
      - uses: actions/download-artifact@v4
        with:
          name: tarball
      - name: Publish, with npm's trusted publishing
        run: |
          tar xzf "tlscraft-${GITHUB_REF_NAME#v}.tgz"
          cd package
          # Provenance requires the manifest to name the repository that built it.
          npm pkg set repository.type=git repository.url="git+$GITHUB_SERVER_URL/$GITHUB_REPOSITORY.git"
          npm publish --ignore-scripts --provenance --access public
