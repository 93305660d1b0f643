import { createHash, randomUUID } from 'node:crypto';
import { type Call, reply, sampleMethods } from '../../cli/sample/dispatch.ts';
import { fail } from '../../cli/sample/method.ts';
import { KojiFault } from '../../shared/koji/errors.ts';
import { decodeCall } from '../../shared/koji/xmlrpc/decode.ts';
import type { TestHub } from './hub.ts';
import { pem, serve } from './loopback.ts';

export const [BUILDING, COMPLETE, FAILED, CANCELED] = [0, 1, 3, 4];
const WRITES = ['CGInitBuild', 'CGImport', 'CGRefundBuild', 'cancelBuild'];

/**
 * `lose`: the call is carried out, and its reply is lost. `drop`: it never arrives. `damage`: an upload arrives
 * without its data. Any other text is the hub's fault.
 */
type Mishap = (call: Call) => string | undefined | false;

const sha256 = (bytes: Buffer) => createHash('sha256').update(bytes).digest('hex');

/** The stand-in behind TLS, with Koji's logins, call numbers, reservations and imports. It lasts for one test. */
export async function importingHub(hub: TestHub) {
  const sessions = new Map();
  const uploads = new Map<string, Buffer>();
  /** By NVR. */
  const builds = new Map();
  const state = { builds, sessions, carriedOut: [] as string[], mishap: (() => undefined) as Mishap };
  const nvrOf = ({ name, version, release }) => `${name}-${version}-${release}`;
  const withId = (id) => [...builds.values()].find((build) => build.id === id);
  const reserved = (id, token) => {
    const build = withId(id);
    return build?.state === BUILDING && build.token === token ? build : fail(`Token doesn't match build ID ${id}`);
  };
  const recycled = (data) => {
    const old = builds.get(nvrOf(data));
    if (old && old.state !== FAILED && old.state !== CANCELED) fail('Build already exists');
    const build = old ?? { id: 1000 + builds.size };
    return builds.set(nvrOf(data), build).get(nvrOf(data));
  };

  const loggedIn = {
    getBuild: ([nvr]) => {
      const build = builds.get(nvr);
      return build ? { id: build.id, state: build.state, extra: build.extra } : null;
    },
    CGInitBuild([, data]) {
      if (builds.get(nvrOf(data))?.token) fail('Build is already reserved');
      const build = Object.assign(recycled(data), { state: BUILDING, extra: data.extra, token: randomUUID() });
      return { build_id: build.id, token: build.token };
    },
    uploadFile([directory, name, size, [, digest], offset, data]) {
      const [path, chunk] = [`${directory}/${name}`, Buffer.from(data, 'base64')];
      const held = uploads.get(path);
      if (offset === -1) return held?.length === size && sha256(held) === digest;
      if (chunk.length !== size || sha256(chunk) !== digest) return false;
      if (offset === 0 && held) fail(`file already exists: ${path}`);
      uploads.set(path, Buffer.concat([held?.subarray(0, offset) ?? Buffer.alloc(0), chunk]));
      return true;
    },
    CGImport([name, directory, token]) {
      const metadata = JSON.parse(String(uploads.get(`${directory}/${name}`)));
      const files = new Map();
      for (const { filename, checksum } of metadata.output) {
        const bytes = uploads.get(`${directory}/${filename}`);
        files.set(
          filename,
          bytes && sha256(bytes) === checksum ? bytes : fail(`File checksum mismatch for ${filename}`),
        );
      }
      const { build_id, extra } = metadata.build;
      if (token && !build_id) fail('Reservation token given, but no build_id in metadata');
      const build = build_id ? reserved(build_id, token) : recycled(metadata.build);
      Object.assign(build, { state: COMPLETE, extra, metadata, files }, token && { token: undefined });
      return { id: build.id };
    },
    CGRefundBuild: ([, id, token]) => void Object.assign(reserved(id, token), { state: FAILED, token: undefined }),
    // As in Koji, the reservation stays.
    cancelBuild: ([id]) => Boolean(Object.assign(withId(id), { state: CANCELED })),
    logout: (_, session) => void sessions.delete(session.id),
  };

  function answer({ method, params }: Call, request) {
    if (method === 'sslLogin') {
      if (request.url !== '/kojihub/ssllogin' || !request.socket.authorized)
        throw new KojiFault(1002, 'could not verify client: None');
      const session = { id: state.carriedOut.push(method), key: randomUUID(), callnum: -1 };
      sessions.set(session.id, session);
      return { 'session-id': session.id, 'session-key': session.key };
    }
    const session = sessions.get(Number(request.headers['koji-session-id']));
    if (session?.key !== request.headers['koji-session-key']) throw new KojiFault(1002, 'Invalid session');
    const callnum = Number(request.headers['koji-callnum']);
    if (!(callnum > session.callnum)) throw new KojiFault(callnum === session.callnum ? 1009 : 1008, 'unable to retry');
    const result = loggedIn[method](params, session);
    if (WRITES.includes(method)) session.callnum = callnum;
    state.carriedOut.push(method);
    return result ?? null;
  }

  const anonymous = sampleMethods();
  const { url } = await serve(
    (response, request) => {
      const call = decodeCall(request.body.toString());
      const isOwn = call.method === 'sslLogin' || 'koji-session-id' in request.headers;
      const mishap = isOwn && state.mishap(call);
      if (mishap === 'drop') return response.destroy();
      const params = mishap === 'damage' ? [...call.params.slice(0, -1), ''] : call.params;
      const isFault = mishap && !['lose', 'damage'].includes(mishap);
      const own = () => (isFault ? fail(mishap) : answer({ ...call, params }, request));
      const body = reply(hub.koji, isOwn ? new Map([[call.method, own]]) : anonymous, call);
      if (mishap === 'lose') response.destroy();
      else response.writeHead(200, { 'content-type': 'text/xml' }).end(body);
    },
    { ca: pem('ca.crt'), requestCert: true, rejectUnauthorized: false },
  );
  return Object.assign(state, { url: `${url}/kojihub` });
}
