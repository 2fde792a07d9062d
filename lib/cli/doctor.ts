import { capabilities, listEngines, listProfiles, listProviders } from '../index';
import type { Command } from './command';
import { fields, report } from './output';

export const doctor: Command = {
  name: 'doctor',
  operands: [],
  summary: "Show this runtime's capabilities, engines and providers",
  options: {},
  examples: ['doctor', 'doctor --json'],
  run(args) {
    const abilities = capabilities();
    const engines = abilities.engines ? listEngines() : [];
    const [providers, profiles] = [listProviders(), listProfiles()];
    const platform = `${process.platform}-${process.arch}`;
    const answer = (has: boolean): string => (has ? 'yes' : 'no');
    report(
      args,
      { platform, capabilities: abilities, engines, providers, profiles },
      fields({
        Node: `${abilities.node} on ${platform}`,
        OpenSSL: abilities.openssl,
        'Asynchronous signing': answer(abilities.asyncSigning),
        'Certificate compression': answer(abilities.certificateCompression),
        'Post-quantum groups': answer(abilities.postQuantum),
        Engines: engines.map(({ id }) => id).join(', ') || 'not in this OpenSSL',
        Providers: providers.map(({ name }) => name).join(', '),
        Profiles: profiles.join(', '),
      }),
    );
  },
};
