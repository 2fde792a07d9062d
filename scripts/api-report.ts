// Compares the public API with the reports in api/. With --update, rewrites them.
import { join } from 'node:path';
import { Extractor, ExtractorConfig, ExtractorLogLevel } from '@microsoft/api-extractor';
import { ROOT } from './support/build';

const ENTRIES = {
  tlscraft: 'dist/index.d.ts',
  'tlscraft-pki': 'dist/pki/index.d.ts',
  'tlscraft-http': 'dist/http/index.d.ts',
};
const update = process.argv.includes('--update');

for (const [reportFileName, entry] of Object.entries(ENTRIES)) {
  const silent = { default: { logLevel: ExtractorLogLevel.None } };
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: join(ROOT, 'package.json'),
    configObject: {
      projectFolder: ROOT,
      mainEntryPointFilePath: join(ROOT, entry),
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          compilerOptions: {
            module: 'node16',
            target: 'es2022',
            types: ['node'],
            skipLibCheck: true,
          },
          files: [entry],
        },
      },
      apiReport: {
        enabled: true,
        reportFileName,
        reportFolder: join(ROOT, 'api'),
        reportTempFolder: join(ROOT, '.cache', 'api'),
        includeForgottenExports: true,
      },
      messages: { extractorMessageReporting: silent, tsdocMessageReporting: silent },
    },
  });
  if (Extractor.invoke(config, { localBuild: update }).succeeded) continue;
  console.error(
    'The public API has changed. If nothing in it breaks, run: npm run api -- --update',
  );
  process.exitCode = 1;
}
