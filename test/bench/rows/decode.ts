import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ResponseDecoder } from '../../../shared/koji/xmlrpc/decode.ts';
import { encodeResponse } from '../../../shared/koji/xmlrpc/encode.ts';
import { fixturePath } from '../../support/sample.ts';
import { RPMS_A_BUILD } from '../corpus.ts';
import { atMost, type Bench, beats, check, child, inTurn, node, python, type timed } from '../measure.ts';

const RPMS = 100_000;

/** As its Transport reads a reply. Every field of every row is kept, by both. */
const PYTHON = `
import sys, xmlrpc.client
parser, reply = xmlrpc.client.getparser()
with open(sys.argv[1], "rb") as file:
    while chunk := file.read(65536):
        parser.feed(chunk)
parser.close()
print('{"rpms": %d}' % len(reply.close()[0][0]))
`;

export async function decode({ dir, runs }: Bench) {
  const recorded = new ResponseDecoder();
  recorded.write(readFileSync(fixturePath('calls/listTaggedRPMS-demo1.response.xml')));
  const grown = (rows: { name: string }[], length: number) =>
    Array.from({ length }, (_, id) => ({ ...rows[id % rows.length], id, name: `${rows[id % rows.length].name}${id}` }));
  const [rpms, builds] = recorded.end() as { name: string }[][];
  const reply = encodeResponse([grown(rpms, RPMS), grown(builds, RPMS / RPMS_A_BUILD)]);
  const file = join(dir, 'reply.xml');
  writeFileSync(file, reply);

  const checked = (run: () => ReturnType<typeof timed>) => async () => {
    const result = await run();
    check(result.json.rpms === RPMS, 'the listing was not decoded whole');
    return result;
  };
  const [ours, peer] = await inTurn(
    runs,
    checked(() => node(child('decode'), file)),
    checked(() => python('-c', PYTHON, file)),
  );
  return [
    { name: 'Size of a 100,000-RPM listing', unit: 'MB', ours: reply.length / 1e6 },
    beats("Decode it, against Python's xmlrpc.client", 's', ours.seconds, peer.seconds, 1.7),
    { ...atMost('Decode it, memory', 'MB', ours.peakMb, 400), peer: peer.peakMb },
  ];
}
