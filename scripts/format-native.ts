// Formats the C++ sources, or with --check fails if they are not formatted.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, run } from './support/build';

const sources = ['src-native', 'scripts', 'test'].flatMap((folder) =>
  readdirSync(join(ROOT, folder), { recursive: true, encoding: 'utf8' })
    .filter((name) => /\.(c|cc|h)$/.test(name))
    .map((name) => join(folder, name)),
);
const mode = process.argv.includes('--check') ? ['--dry-run', '--Werror'] : ['-i'];
run(join(ROOT, 'node_modules', '.bin', 'clang-format'), [...mode, ...sources]);
