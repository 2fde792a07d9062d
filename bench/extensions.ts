import { setImmediate as turn } from 'node:timers/promises';
import { addCustomExtension, constants, type CustomExtensionOptions, type Target } from 'tlscraft';
import {
  FLAT,
  interleave,
  reportMemoryGrowth,
  ROUNDS_FOR_CLOSE_TARGETS,
  Side,
  type Sample,
} from './support/pair';
import { median, medianRatio, report } from './support/report';
import { stockClient, stockServer, type Variant } from './support/variant';

type Options = Partial<CustomExtensionOptions>;
const data = Buffer.alloc(32, 1);

function extend(target: Target, options: Options): void {
  const context = constants.SSL_EXT_CLIENT_HELLO | constants.SSL_EXT_TLS1_3_ENCRYPTED_EXTENSIONS;
  addCustomExtension(target, { extensionType: 0xff50, context, ...options });
}

function onBothSides(options: Options, elsewhere = false): Variant {
  return {
    server() {
      const server = stockServer();
      extend(elsewhere ? stockServer() : server, options);
      return server;
    },
    client() {
      const client = stockClient();
      extend((elsewhere ? stockClient() : client).secureContext, options);
      return client;
    },
  };
}

export const variants = {
  stock: {},
  static: onBothSides({ data }),
  callbacks: onBothSides({ add: () => data, parse: (_type, _context, got) => got.equals(data) }),
  untouched: onBothSides({ data }, true),
};

export async function churnContexts(): Promise<void> {
  for (let made = 0; made < 10_000; made++) {
    const { secureContext } = stockClient();
    const ballast = Buffer.alloc(4096, 1);
    extend(secureContext, { add: () => (secureContext.context ? ballast : null) });
    if (made % 500 === 0) globalThis.gc?.();
    await turn();
  }
}

export async function run(): Promise<void> {
  const count = 48;
  const names = ['stock', 'static', 'callbacks', 'untouched', 'stock again'];
  const samples = await interleave('extensions', names, { count }, ROUNDS_FOR_CLOSE_TARGETS);
  const cpu = ({ server, client }: Sample): number => server.cpu + client.cpu;
  const stock = samples('stock', cpu);
  report('stock Node, microseconds of CPU per handshake, both sides', median(stock) / count);
  report(
    'stock against itself, which shows the noise',
    medianRatio(stock, samples('stock again', cpu)),
  );
  report('static extension, rate against stock', medianRatio(stock, samples('static', cpu)), {
    min: 0.98,
  });
  report(
    'add and parse on both sides, rate against stock',
    medianRatio(stock, samples('callbacks', cpu)),
    { min: 0.95 },
  );
  report('untouched contexts, rate against stock', medianRatio(stock, samples('untouched', cpu)), {
    min: 0.99,
  });
  if (process.env.BENCH_SKIP_MEMORY) return;
  await reportMemoryGrowth('extensions', 'callbacks');

  const side = new Side('extensions', 'client');
  await side.ask('call', 'churnContexts');
  const before = await side.ask('memory');
  await side.ask('call', 'churnContexts');
  report(
    'MiB of growth over 10,000 contexts',
    ((await side.ask('memory')) - before) / 2 ** 20,
    FLAT,
  );
  side.close();
}
