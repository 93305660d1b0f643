import { ReceiveMessageCommand, SendMessageCommand } from '@aws-sdk/client-sqs';
import { expect, test } from 'vitest';
import { fedoraMessage, tagBuild } from '../support/builds.ts';
import { SIGKEYS, testHub } from '../support/local.ts';
import { byWord } from './account/stack.ts';
import { rehearse } from './rehearsal.ts';

const sigkeys = SIGKEYS.slice(0, 1);
const PATIENCE = { timeout: 180_000, interval: 200 };
const compose = {
  name: 'live',
  tag: 'live',
  sigkeys,
  arches: ['x86_64'],
  release: { name: 'Live', short: 'Live', version: '1' },
  type: 'nightly',
  trigger: 'tag-change',
  quietSeconds: 2,
};

/** A stack that has composed the tag `live` once, and a subscriber to its announcements. */
async function following() {
  const hub = await testHub({ empty: true });
  hub.createTag('live');
  tagBuild(hub, 'live', 'first', '1', sigkeys);
  const rehearsal = await rehearse({
    hub,
    config: { composes: [compose], watch: { eventBridge: { source: 'org.example.koji' } } },
    edit({ Resources }) {
      const topic = Object.keys(Resources).find((id) => /Announcements[0-9A-F]{8}$/.test(id));
      Resources.Subscriber = { Type: 'AWS::SQS::Queue', Properties: {} };
      Resources.Subscription = {
        Type: 'AWS::SNS::Subscription',
        Properties: {
          TopicArn: { Ref: topic },
          Protocol: 'sqs',
          Endpoint: { 'Fn::GetAtt': ['Subscriber', 'Arn'] },
          RawMessageDelivery: true,
          FilterPolicy: { type: ['compose.finished', 'compose.failed', 'run.failed'] },
        },
      };
    },
  });
  const { stack, clients, files, fire, advanceClock } = rehearsal;
  const queueUrl = (word) => byWord(stack.ofType('AWS::SQS::Queue'), word).ref;
  const heard = new Map();

  /** Waits for the next compose, which must hold this package. */
  async function expectComposed(name: string) {
    const before = heard.size;
    const receive = async () => {
      const { Messages = [] } = await clients.sqs.send(new ReceiveMessageCommand({ QueueUrl: queueUrl('subscriber') }));
      for (const announcement of Messages.map(({ Body }) => JSON.parse(Body))) heard.set(announcement.id, announcement);
      return heard.size;
    };
    await expect.poll(receive, PATIENCE).toBe(before + 1);
    expect([...heard.values()].at(-1)).toMatchObject({
      version: 1,
      type: 'compose.finished',
      compose: { name: 'live', status: 'FINISHED', packages: before + 1 },
    });
    expect(Object.keys(await files())).toContainEqual(expect.stringContaining(`/${name}-1-1.noarch.rpm`));
    // Past the gap that follows the runs of a burst.
    advanceClock(180_000);
  }

  await fire('watch');
  await expectComposed('first');
  const send = (MessageBody) => clients.sqs.send(new SendMessageCommand({ QueueUrl: queueUrl('events'), MessageBody }));
  return { ...rehearsal, expectComposed, send };
}

test('a tagged build is composed and announced, whether the schedule, the queue, EventBridge or a POST prompts it', async () => {
  const { hub, fire, send, expectComposed, lambda, cli, calls, outputs, secrets } = await following();
  tagBuild(hub, 'live', 'polled', '1', sigkeys);
  const before = calls.length;
  await fire('watch');
  await expectComposed('polled');
  const toMirror = calls.slice(before).findIndex(({ operation }) => operation === 'sns:Publish');
  expect(toMirror).toBeGreaterThan(0);
  expect(toMirror).toBeLessThanOrEqual(200);

  tagBuild(hub, 'live', 'queued', '1', sigkeys);
  await send('not JSON');
  await send(fedoraMessage('tag', { tag: 'live' }));
  await expectComposed('queued');
  expect(lambda('watch').entries.filter(({ message }) => message === 'Refused a message')).toHaveLength(1);

  tagBuild(hub, 'live', 'bridged', '1', sigkeys);
  await fire('messages', { source: 'org.example.koji', detail: JSON.parse(fedoraMessage('tag', { tag: 'live' })) });
  await expectComposed('bridged');

  tagBuild(hub, 'live', 'posted', '1', sigkeys);
  const post = async (secret, body = fedoraMessage('tag', { tag: 'live' })) => {
    const headers = { authorization: `Bearer ${JSON.parse(secrets.get(secret)).token}` };
    return (await fetch(`${outputs.MirrorGatewayUrl}events`, { method: 'POST', headers, body })).status;
  };
  expect(await post(outputs.MirrorGatewayTokenArn)).toBe(401);
  expect(await post(outputs.MirrorEventsTokenArn, '{')).toBe(400);
  expect(await post(outputs.MirrorEventsTokenArn, ' '.repeat(300_000))).toBe(413);
  expect(await post(outputs.MirrorEventsTokenArn)).toBe(202);
  await expectComposed('posted');

  expect(lambda('watch').invocations.flatMap(({ error }) => error ?? [])).toEqual([]);
  expect((await cli('status', '--json')).json.tags).toMatchObject([{ event: hub.lastEvent(), waiting: 0 }]);
});
