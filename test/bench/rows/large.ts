import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CreateBucketCommand, ListObjectsV2Command, S3Client } from '@aws-sdk/client-s3';
import { s3Settings } from '../../../shared/storage/aws-clients.ts';
import { CEPH_CREDENTIALS, startCeph } from '../../services/servers/ceph.ts';
import { startKoji } from '../koji.ts';
import { atMost, type Bench, beats, check, child, inTurn, timed } from '../measure.ts';

export async function large(bench: Bench) {
  const koji = await startKoji(bench);
  const bytes = await koji.ask('add', 'large', { count: 2 }, { medianBytes: 256 * 2 ** 20, uniform: true });
  const config = koji.configure('large');
  const list = join(bench.dir, 'files.txt');
  writeFileSync(list, (await koji.ask('paths', 'large')).join('\n'));

  // Ceph keeps objects in memory and frees them late, so each copy gets a new one.
  const intoCeph =
    (name: string, copy: (env: Record<string, string>, run: number) => ReturnType<typeof timed>) =>
    async (run: number) => {
      const ceph = await startCeph(join(bench.dir, `ceph-${name}-${run}`), 86_400);
      const env = {
        AWS_ENDPOINT_URL: ceph.url,
        AWS_REGION: 'us-east-1',
        AWS_ACCESS_KEY_ID: CEPH_CREDENTIALS.accessKeyId,
        AWS_SECRET_ACCESS_KEY: CEPH_CREDENTIALS.secretAccessKey,
        // rclone refuses to start with one.
        AWS_CA_BUNDLE: '',
      };
      const s3 = new S3Client({
        ...s3Settings(env),
        endpoint: ceph.url,
        region: env.AWS_REGION,
        credentials: CEPH_CREDENTIALS,
      });
      try {
        await s3.send(new CreateBucketCommand({ Bucket: 'bench' }));
        const result = await copy(env, run);
        const { Contents = [] } = await s3.send(new ListObjectsV2Command({ Bucket: 'bench', Prefix: 'koji/' }));
        check(Contents.reduce((sum, { Size }) => sum + Size, 0) === bytes, `${name} did not store every byte`);
        return result;
      } finally {
        s3.destroy();
        await ceph.stop();
      }
    };
  const [ours, peer] = await inTurn(
    bench.runs,
    intoCeph('ours', (env, run) =>
      timed([process.execPath, child('to-s3'), config, join(bench.dir, `table-${run}`), 'bench'], env),
    ),
    intoCeph('rclone', (env) => {
      const s3 = [
        '--s3-provider',
        'Ceph',
        '--s3-env-auth',
        '--s3-endpoint',
        env.AWS_ENDPOINT_URL,
        '--s3-no-check-bucket',
      ];
      return timed(
        [
          'rclone',
          'copy',
          '--config',
          '',
          '--http-url',
          koji.topurl,
          '--files-from',
          list,
          '--no-traverse',
          ...s3,
          ':http:',
          ':s3:bench/koji',
        ],
        env,
      );
    }),
  );
  return [
    beats('2 GiB to Ceph, against rclone copy', 's', ours.seconds, peer.seconds, 1),
    { name: '2 GiB to Ceph, CPU of the client', unit: 's', ours: ours.cpuSeconds, peer: peer.cpuSeconds },
    { ...atMost('2 GiB to Ceph, memory', 'MB', ours.peakMb, 256), peer: peer.peakMb },
  ];
}
