// An impersonating context: its plan, which follows what `configureContext` changes later.
import { isDeepStrictEqual } from 'node:util';
import { warnOnce } from '../base/warnings';
import { Connection } from '../connection/connection';
import { ContextState, type ContextFeature } from '../connection/context-state';
import type { Target } from '../connection/target';
import { inspectContext, settingsOf } from '../context/configure';
import { offerEmptyExtension } from '../extensions/register';
import { Extension } from '../wire/constants';
import { describeChoice } from './hello/answers';
import { impersonateOn } from './hello/connection';
import { switchesOfSettings, type Switches } from './plan/choices';
import { configureOffer } from './plan/offer';
import { plannedExtension, type Plan } from './plan/plan';

/** OpenSSL has no getter for what these set. */
const LIST_COMMANDS = ['groups', 'curves', 'signaturealgorithms'];

export class ContextImpersonation implements ContextFeature {
  readonly api = 'impersonate';
  readonly active = true;
  private plan!: Plan;
  private replan!: (switches: Switches) => Plan;

  constructor(private readonly context: ContextState) {}

  start(plan: Plan, replan: (switches: Switches) => Plan): void {
    this.plan = plan;
    this.replan = replan;
    configureOffer(this.context.native, plan.offer);
    const timestamps = Extension.signedCertificateTimestamp;
    if (plannedExtension(plan, timestamps)) offerEmptyExtension(this.context, timestamps);
  }

  attach(connection: Connection): void {
    if (!connection.node.isServer) impersonateOn(connection, this.plan);
  }

  onConfigured(commands: readonly string[]): void {
    const before = this.plan;
    const { options, cipherSuites, securityLevel } = inspectContext(
      this.context.native as unknown as Target,
    );
    this.plan = this.replan(switchesOfSettings(options, settingsOf(this.context)));
    const differences = this.plan.unsupported
      .filter((now) => !before.unsupported.some((each) => isDeepStrictEqual(each, now)))
      .map((each) => `${describeChoice(each)} is ${each.effect}`);
    const suites = (ids: readonly number[]): string => ids.toSorted().join();
    if (suites(cipherSuites.map(({ id }) => id)) !== suites(before.usableSuites)) {
      differences.push("the hello keeps the template's suites, which are no longer the context's");
    }
    if (
      securityLevel > before.offer.securityLevel ||
      commands.some((name) => LIST_COMMANDS.includes(name))
    ) {
      differences.push(
        "the hello keeps the template's groups and schemes, which the context may refuse",
      );
    }
    if (differences.length === 0) return;
    warnOnce(
      'HELLO_DIFFERS',
      `configureContext has changed an impersonating context: ${differences.join('; ')}`,
    );
  }
}
