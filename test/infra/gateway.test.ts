import { expect, test } from 'vitest';
import { LEASE_MS } from '../../shared/storage/lease.ts';
import { synth } from './synth.ts';

test('anyone may invoke the gateway, but only through its URL, and it ends before its turn at Koji does', () => {
  const { all, named } = synth();
  expect(all('AWS::Lambda::Permission').filter(({ Principal }) => Principal === '*')).toMatchObject([
    { Action: 'lambda:InvokeFunctionUrl', FunctionUrlAuthType: 'NONE' },
    { Action: 'lambda:InvokeFunction', InvokedViaFunctionUrl: true },
  ]);
  expect(named('MirrorGatewayFunction').Timeout * 1000).toBeLessThan(LEASE_MS);
});
