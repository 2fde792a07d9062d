import js from '@eslint/js';
import typescript from 'typescript-eslint';

const CORE = ['connection', 'runtime', 'wire', 'base'];
const FEATURES = ['extensions', 'hello', 'context', 'keys'];

/** The folders of lib/ that each one may import from. */
const MAY_IMPORT = {
  base: [],
  wire: ['base'],
  runtime: ['base'],
  connection: CORE,
  ...Object.fromEntries(FEATURES.map((name) => [name, CORE])),
  handshake: [...CORE, 'context'],
  pki: [...CORE, 'keys', 'context', 'hello'],
  impersonate: [...CORE, ...FEATURES],
  // A bundle of its own: whatever has state must come from index.
  http: ['base', 'wire', 'impersonate', 'index'],
  cli: [...CORE, ...FEATURES, 'handshake', 'pki', 'impersonate', 'http', 'index'],
};

/** From a file `depth` folders below lib/, a path into another folder starts with that many "../". */
const importDirection = Object.entries(MAY_IMPORT).flatMap(([folder, allowed]) =>
  [1, 2].map((depth) => ({
    files: [`lib/${folder}/${'*/'.repeat(depth - 1)}*.ts`],
    rules: {
      'no-restricted-imports': [
        'error',
        {
          patterns: [
            {
              regex: `^(\\.\\./){${depth}}(?!(${[folder, ...allowed].join('|')})(/|$))`,
              message: `lib/${folder} may import from: ${allowed.join(', ') || 'nothing else'}.`,
            },
          ],
        },
      ],
    },
  })),
);

const oneDoorToNode = {
  files: ['lib/**/*.ts'],
  ignores: ['lib/runtime/**'],
  rules: {
    'no-restricted-syntax': [
      'error',
      {
        selector: 'MemberExpression[property.name=/^_/], ObjectPattern > Property[key.name=/^_/]',
        message: "Only lib/runtime names Node's private members.",
      },
      {
        selector: 'ImportDeclaration[source.value=/runtime.internals$/]',
        message: 'Use a named operation of lib/runtime.',
      },
    ],
  },
};

export default typescript.config(
  { ignores: ['.cache', 'build', 'dist'] },
  js.configs.recommended,
  typescript.configs.recommended,
  {
    files: ['lib/**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: { '@typescript-eslint/explicit-module-boundary-types': 'error' },
  },
  importDirection,
  oneDoorToNode,
  { files: ['test/**', 'recipes/**'], rules: { '@typescript-eslint/no-explicit-any': 'off' } },
  {
    files: ['**/*.js'],
    rules: { '@typescript-eslint/no-require-imports': 'off', 'no-undef': 'off' },
  },
);
