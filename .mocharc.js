module.exports = {
  require: ['ts-node/register', 'test/support/cleanup.ts'],
  extension: ['.test.ts'],
  recursive: true,
  reporter: 'dot',
  timeout: 60_000,
  // Newer Nodes would strip the types themselves and then reject `import` in a CommonJS package.
  'node-option': [
    'expose-gc',
    ...(process.features.typescript ? ['no-experimental-strip-types'] : []),
  ],
};
